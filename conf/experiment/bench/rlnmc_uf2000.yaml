# @package _global_
# Four times the variables and the sweeps, with the same policies and the same jumps.
defaults:
  - bench/rlnmc_uf500
  - _self_

target: 4
instances:
  sat: { path: instances/sat/uf2000/test }
options: { sweeps: 202400 }
methods:
  NMC: { cycle_sweeps: 800 }
  random: { cycle_sweeps: 800 }
  untrained: { cycle_sweeps: 800 }
  shipped: { cycle_sweeps: 800 }
  published: { cycle_sweeps: 800 }
  random, equal time: null # a policy adds little to runs this long
