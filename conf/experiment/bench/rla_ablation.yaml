# @package _global_
# RLA without each of its five statistics.

time_limit: 60
threads: 2
stop_at_target: true
diversity: { radii: 0 }
instances:
  gr24: { path: instances/tsplib/gr24.tsp, penalty: 1000, target: 1272 }
  nug30: { path: instances/qaplib/nug30.dat, penalty: 1000, target: 6124 }
options: { solver: rla }
methods:
  RLA: {}
  no positive_delta: { features: [positive_x, std, mean, iqr] }
  no positive_x: { features: [positive_delta, std, mean, iqr] }
  no std: { features: [positive_delta, positive_x, mean, iqr] }
  no mean: { features: [positive_delta, positive_x, std, iqr] }
  no iqr: { features: [positive_delta, positive_x, std, mean] }
