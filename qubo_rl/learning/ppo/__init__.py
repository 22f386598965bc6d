"""PPO for any learner, and its runs. Inference imports none of it."""
