# @package _global_
# Graphs on which the peers that need a dense matrix take minutes, or do not fit.
# `data` holds instances/.
defaults:
  - bench/peers
  - _self_

solvers: [auto, dwave-sa, openjij]
instances:
  G55: { path: instances/maxcut/G55 }
  G70: { path: instances/maxcut/G70 }
  G81: { path: instances/maxcut/G81 }
