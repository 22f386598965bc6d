# @package _global_
# The same on uniform formulas. The rule and its plan were chosen on generated ones.

threads: 1
diversity: { radii: 0 }
instances:
  sat: { path: instances/sat/uf1000/test }
options: { sweeps: 100000, replicas: 64 }
methods:
  SA, equal time: { solver: sa, sweeps: 115000 }
  shipped: { solver: rlnmc }
  untrained: { solver: rlnmc, untrained: 0 }
  SA: { solver: sa }
  rule: { solver: nmc, jumps: null, cycles: 1, cycle_sweeps: 60, violated: true, fraction: 0 }
