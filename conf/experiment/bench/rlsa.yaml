# @package _global_
# RLSA's policy beside `sa`, which is also its untrained start, at equal time. Give `path`.

time_limit: 1
threads: 1
seeds: 3
diversity: { radii: 0 }
solvers: [sa, rlsa]
