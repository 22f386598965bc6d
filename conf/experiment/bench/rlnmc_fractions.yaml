# @package _global_
# Tunes the control, a random backbone, on the training instances.

threads: 1
diversity: { radii: 0 }
instances:
  sat: { path: instances/sat/sf250/train }
options:
  solver: nmc
  sweeps: 31950
  cycle_sweeps: 100
  replicas: 64
  schedule: linear-beta
  beta_start: 2
  beta_end: 8
methods:
  random 10%: { fraction: 0.1 }
  random 15%: { fraction: 0.15 }
  random 20%: { fraction: 0.2 }
  random 25%: { fraction: 0.25 }
  random 30%: { fraction: 0.3 }
