# @package _global_
# Twice the variables and the sweeps, with the same policies and the same jumps.
defaults:
  - bench/rlnmc_uf500
  - _self_

target: 2
instances:
  sat: { path: instances/sat/uf1000/test }
options: { sweeps: 101200 }
methods:
  NMC: { cycle_sweeps: 400 }
  random: { cycle_sweeps: 400 }
  untrained: { cycle_sweeps: 400 }
  shipped: { cycle_sweeps: 400 }
  published: { cycle_sweeps: 400 }
  random, equal time: null # a policy adds little to runs this long
