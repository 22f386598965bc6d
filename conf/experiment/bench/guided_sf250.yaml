# @package _global_
# The packaged guide beside RLNMC, with sweeps that take about as long. `data` holds instances/sat/.

threads: 1
diversity: { radii: 0 }
instances:
  sat: { path: instances/sat/sf250/test }
methods:
  rlnmc: { sweeps: 8000, replicas: 64 }
  guided: { sweeps: 8000, replicas: 64 }
