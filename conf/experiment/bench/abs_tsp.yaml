# @package _global_
# Table 1 (b) of the ABS paper, with our default penalty. `data` holds instances/.

time_limit: 60
threads: 2
seeds: 1
stop_at_target: true
diversity: { radii: 0 }
solvers: [abs]
instances:
  ulysses16: { path: instances/tsplib/ulysses16.tsp, target: 6859 }
  bayg29: { path: instances/tsplib/bayg29.tsp, target: 1610 }
  dantzig42: { path: instances/tsplib/dantzig42.tsp, target: 734 }
  berlin52: { path: instances/tsplib/berlin52.tsp, target: 7919 }
  st70: { path: instances/tsplib/st70.tsp, target: 742 }
