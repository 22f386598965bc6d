# @package _global_
# Table 1 (a) of the ABS paper: the time to each of its targets. `data` holds instances/.

time_limit: 60
threads: 2
seeds: 5
stop_at_target: true
diversity: { radii: 0 }
solvers: [abs]
instances:
  G1: { path: instances/maxcut/G1, target: 11624 }
  G6: { path: instances/maxcut/G6, target: 2178 }
  G22: { path: instances/maxcut/G22, target: 13225 }
  G27: { path: instances/maxcut/G27, target: 3308 }
  G35: { path: instances/maxcut/G35, target: 7611 }
  G39: { path: instances/maxcut/G39, target: 2384 }
  G55: { path: instances/maxcut/G55, target: 9785 }
  G70: { path: instances/maxcut/G70, target: 9112 }
