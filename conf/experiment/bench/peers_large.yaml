# @package _global_
# Graphs too large for the peers that need a dense matrix. `data` holds instances/.
defaults:
  - bench/peers
  - _self_

solvers: [auto, dwave-sa, openjij]
instances:
  G70: { path: instances/maxcut/G70 }
  G81: { path: instances/maxcut/G81 }
