# @package _global_
# The settings of "Nonlocal Monte Carlo via Reinforcement Learning" for its uniform instances.
# `data` holds instances/sat/, and the authors' weights in rlnmc-published/.

threads: 1
target: 1 # 2 in 10,000 clauses
instances:
  sat: { path: instances/sat/uf500/test }
options: { sweeps: 50600, replicas: 64, schedule: linear-beta, beta_start: 3, beta_end: 8 }
methods:
  SA: { solver: sa }
  NMC: { <<: &run { anneal_share: 0.4, jumps: 51, cycle_sweeps: 200 }, solver: nmc, threshold: 3 }
  random: { <<: *run, solver: nmc, fraction: 0.1 }
  untrained: { <<: *run, solver: rlnmc, untrained: 0 }
  shipped: { <<: *run, solver: rlnmc }
  published: { <<: *run, solver: rlnmc, checkpoint: "${data}/rlnmc-published/uf500_model.json" }
  # The control again, with sweeps for the time that the packaged policy takes.
  random, equal time: { <<: *run, solver: nmc, fraction: 0.1, sweeps: 53130, cycle_sweeps: 210 }
