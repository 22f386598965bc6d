# @package _global_
# The time to the optimum with no weights given, tuning included. `data` holds instances/.

time_limit: 10
threads: 1
seeds: 5
stop_at_target: true
diversity: { radii: 0 }
instances:
  burma14: { path: instances/tsplib/burma14.tsp, target: 3323 }
  ulysses16: { path: instances/tsplib/ulysses16.tsp, target: 6859 }
  gr24: { path: instances/tsplib/gr24.tsp, target: 1272 }
  nug12: { path: instances/qaplib/nug12.dat, target: 578 }
  LHZ, 14 spins: { family: lhz, size: 14, target: -21.864115 }
methods:
  RFMC: { solver: rfmc }
  Metropolis: { solver: rfmc, rule: metropolis }
