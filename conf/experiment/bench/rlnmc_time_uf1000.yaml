# @package _global_
# The same on uniform formulas. The rule's fraction was chosen on generated ones.

threads: 1
diversity: { radii: 0 }
instances:
  sat: { path: instances/sat/uf1000/test }
options: { sweeps: 100000, replicas: 64 }
methods:
  SA, equal time: { solver: sa, sweeps: 130000 }
  shipped: { solver: rlnmc }
  untrained: { solver: rlnmc, untrained: 0 }
  SA: { solver: sa }
  rule, equal time:
    { solver: nmc, jumps: null, anneal_share: 0.3, violated: true, fraction: 0.01, sweeps: 108000 }
