# @package _global_
# Table 1 of "RL-driven Annealing Computation for QUBO on Multi-GPU System" (Gakumi and Yasudo).

total_steps: 500000000 # flips, shared among the 256 environments of every rank

solver:
  learning_rate: 3e-4
  replicas: 256
  rollout: 2048
  epochs: 10
  minibatches: 64
  gamma: 1.0
  gae_lambda: 0.95
  clip: 0.2
  entropy_coef: 0.0
  value_coef: 0.5
  max_grad_norm: 0.5
  normalize: true
  # Sections 3.3 and 4: one policy call a flip, until a local optimum.
  hidden: [256, 256]
  squash: clip
  noise_correlation: 0.0
  hold: 1
  rule: maxmin
  spread: 0.0
  episode_length: null
  reward: step
  scale: absmax
