# @package _global_
# The RLA paper's recipe with a two-hundredth of its flips, scored on held-out instances.
defaults:
  - rla_paper
  - override /problem: qubo
  - _self_

problem: { size: 100 }
total_steps: 2500000
validation: { instances: 8, every: 5 }
solver:
  replicas: 64
  rollout: 512
  minibatches: 16
