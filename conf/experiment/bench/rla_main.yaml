# @package _global_
# RLA beside its untrained start and the threshold rules, at equal time. `data` holds instances/.
# The penalties are the RLA paper's.
defaults:
  - bench/rla_baselines
  - _self_

seeds: 3
instances:
  gr24: { path: instances/tsplib/gr24.tsp, penalty: 1000, target: 1272 }
  nug30: { path: instances/qaplib/nug30.dat, penalty: 1000, target: 6124 }
  G22: { path: instances/maxcut/G22 }
  complete2000: { path: instances/maxcut/complete2000.mc.gz }
methods:
  RLA, rule=maxmin: { solver: rla, rule: maxmin }
  no learning, rule=maxmin: { solver: rla, rule: maxmin, learn: false }
  # The best fixed setting for generated TSP and QAP.
  PositiveMin, tuned: { solver: posmin, temperature: 0.01, spread: 1 }
