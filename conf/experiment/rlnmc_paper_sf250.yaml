# @package _global_
# Table 1 of "Nonlocal Monte Carlo via Reinforcement Learning" (Dobrynin, Mohseni and Strachan),
# for scale-free 4-SAT. Instances are generated; problem.path=FOLDER trains on the paper's.
defaults:
  - override /solver: rlnmc
  - override /problem: scale-free-sat

# 64 instances, 5 times over, each for 5 episodes of 31,950 sweeps
steps: 51120000

solver:
  learning_rate: 1e-3
  final_learning_rate: 1e-5
  epochs: 5
  replicas: 2048
  minibatches: 32 # of 64 sequences
  rollout: 18
  episodes: 5
  gamma: 0.75
  gae_lambda: 0.95
  value_coef: 0.25
  entropy_coef: 1e-3
  clip: 0.25
  # Section VI.1.
  sweeps: 31950
  jumps: 54
  cycle_sweeps: 100
  schedule: linear-beta
  beta_start: 2
  beta_end: 8
  shuffle: true
  restart: true
  # Plain recurrent PPO.
  optimizer: adam
  branches: 1
  exploration: 0
  ratio: joint
  sequence: null
  sequences: null
