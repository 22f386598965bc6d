# @package _global_
# The same for the uniform instances.
defaults:
  - bench/rlnmc_fractions
  - _self_

target: 1
instances:
  sat: { path: instances/sat/uf500/train, first: 12 }
options: { sweeps: 50600, anneal_share: 0.4, jumps: 51, cycle_sweeps: 200, beta_start: 3 }
