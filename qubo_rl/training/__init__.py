"""PPO, checkpoints and runs, with a folder for each algorithm.

Inference uses `checkpoint` and the algorithms' options and searches, which import no Lightning.
"""
