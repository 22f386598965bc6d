# @package _global_
# The default solver beside its peers, on one thread. `data` holds instances/.
defaults:
  - bench/peers
  - _self_

instances:
  G1: { path: instances/maxcut/G1 }
  G14: { path: instances/maxcut/G14 }
  G22: { path: instances/maxcut/G22 }
  G39: { path: instances/maxcut/G39 }
  G55: { path: instances/maxcut/G55 }
  complete2000: { path: instances/maxcut/complete2000.mc.gz }
