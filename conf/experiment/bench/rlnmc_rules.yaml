# @package _global_
# Tunes the controls of rlnmc_time_sf250 on the training instances, in the packaged policy's plan.

threads: 1
diversity: { radii: 0 }
instances:
  sat: { path: instances/sat/sf250/train, first: 24 }
options: { solver: nmc, sweeps: 32000, replicas: 64, jumps: null, anneal_share: 0.3 }
methods:
  random 7.5%: { fraction: 0.075 }
  random 10%: { fraction: 0.1 }
  random 12.5%: { fraction: 0.125 }
  random 15%: { fraction: 0.15 }
  violated + 1%: { violated: true, fraction: 0.01 }
  violated + 2%: { violated: true, fraction: 0.02 }
  violated + 3.5%: { violated: true, fraction: 0.035 }
  violated + 5%: { violated: true, fraction: 0.05 }
