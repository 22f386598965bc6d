# @package _global_
# The default solver beside its peers, for any instances. It needs the extra `peers`.

time_limit: 10
shorter: [0.5]
threads: 1
diversity: { radii: 0 }
solvers: [auto, dwave-sa, dwave-tabu, openjij, bifurcation]
