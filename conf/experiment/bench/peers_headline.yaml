# @package _global_
# The README's table, but for G55 and G81, which are in peers_large. `data` holds instances/.
defaults:
  - bench/peers
  - _self_

seeds: 3
instances:
  G22: { path: instances/maxcut/G22 }
  complete2000: { path: instances/maxcut/complete2000.mc.gz }
  berlin52: { path: instances/tsplib/berlin52.tsp, penalty: 2000 }
  nug30: { path: instances/qaplib/nug30.dat, penalty: 1000 }
