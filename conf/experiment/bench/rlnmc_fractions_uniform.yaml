# @package _global_
# The same for the uniform instances.
defaults:
  - bench/rlnmc_fractions
  - _self_

target: 1
instances:
  sat: { path: instances/sat/uf500/train, first: 6 }
options: { sweeps: 50600, anneal_share: 0.4, jumps: 51, cycle_sweeps: 200, beta_start: 3 }
methods:
  random 2.5%: { fraction: 0.025 }
  random 5%: { fraction: 0.05 }
