# @package _global_
# The packaged policy with its defaults, beside controls with the same sweeps or the same seconds.
# `data` holds instances/sat/. The controls' fractions are the best of rlnmc_rules and rlnmc_fractions.

threads: 1
diversity: { radii: 0 }
instances:
  sat: { path: instances/sat/sf250/test }
options: { sweeps: 32000, replicas: 64 }
methods:
  random, equal time: &random
    { solver: nmc, jumps: null, anneal_share: 0.3, fraction: 0.125, sweeps: 40000 }
  shipped: { solver: rlnmc }
  untrained: { solver: rlnmc, untrained: 0 }
  random: { <<: *random, sweeps: 32000 }
  rule, equal time: { <<: *random, violated: true, fraction: 0.035, sweeps: 38000 }
  rule in 54 jumps, equal time: { solver: nmc, violated: true, fraction: 0.1, sweeps: 46000 }
  SA, equal time: { solver: sa, sweeps: 51000 }
