# @package _global_
# The settings of "Nonlocal Monte Carlo via Reinforcement Learning" for its scale-free instances.
# `data` holds instances/sat/, and the authors' weights in rlnmc-published/.

threads: 1
instances:
  sat: { path: instances/sat/sf250/test }
options: { sweeps: 31950, replicas: 64, schedule: linear-beta, beta_start: 2, beta_end: 8 }
methods:
  SA: { solver: sa }
  NMC: { <<: &run { anneal_share: 0.5, jumps: 54, cycle_sweeps: 100 }, solver: nmc, threshold: 4.5 }
  random: { <<: *run, solver: nmc, fraction: 0.2 }
  rule: { <<: *run, solver: nmc, fraction: 0.1, violated: true }
  untrained: { <<: *run, solver: rlnmc, untrained: 0 }
  shipped: { <<: *run, solver: rlnmc }
  published: { <<: *run, solver: rlnmc, checkpoint: "${data}/rlnmc-published/sf250_model.json" }
  # The control again, with sweeps for the time that the packaged policy takes.
  random, equal time: { <<: *run, solver: nmc, fraction: 0.2, sweeps: 35145, cycle_sweeps: 110 }
  SA, equal time: { solver: sa, sweeps: 38340 }
