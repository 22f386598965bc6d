# @package _global_
# The RLNMC paper's recipe on small formulas with short runs, scored on held-out instances.
defaults:
  - rlnmc_paper_sf250
  - _self_

problem: { size: 60, ratio: 10 }
steps: 12000
validation: { instances: 12, every: 4 }
solver:
  replicas: 64
  minibatches: 4 # of 16 sequences
  episodes: 1
  sweeps: 300
  jumps: 18
  cycle_sweeps: 5
