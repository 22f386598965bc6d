# @package _global_
# The methods of the RLA paper's Table 3, for any instances.

time_limit: 60
threads: 2
stop_at_target: true
diversity: { radii: 0 }
methods:
  RLA: { solver: rla }
  no learning: { solver: rla, learn: false }
  PositiveMin: { solver: posmin }
  Max-Min-1: { solver: maxmin, schedule: linear }
  Max-Min-2: { solver: maxmin, schedule: geometric }
  Max-Min-3: { solver: maxmin, schedule: halving }
