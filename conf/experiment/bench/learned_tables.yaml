# @package _global_
# The generated families on which learned solvers are compared, with their papers' mean objectives.
# Those ran on GPUs, except KaMIS. dwave-samplers shows how our sample differs from theirs.

time_limit: 1
threads: 1
diversity: { radii: 0 }
solvers: [auto, dwave-sa]
instances:
  ER independent set:
    family: er-set
    size: 700
    count: 32
    published: { KaMIS: 44.87, FLD-EG: 44.37, RLNN: 43.34, DIMES: 42.06, DIFUSCO: 41.12 }
  RB independent set:
    family: rb-set
    size: 800
    count: 32
    published: { KaMIS: 43.15, FLD-EG: 40.25, SDDS: 39.99, DiffUCO: 38.87 }
  BA Max-Cut:
    family: ba-maxcut
    size: 800
    count: 32
    published: { SDDS: 2971.6, FLD-EG: 2960.1, DiffUCO: 2947.5 }
