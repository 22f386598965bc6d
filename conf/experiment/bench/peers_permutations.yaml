# @package _global_
# Peers get these as QUBOs, with the RLA paper's penalties. `data` holds instances/.
defaults:
  - bench/peers
  - _self_

instances:
  gr24: { path: instances/tsplib/gr24.tsp, penalty: 1000 }
  gr48: { path: instances/tsplib/gr48.tsp, penalty: 1000 }
  berlin52: { path: instances/tsplib/berlin52.tsp, penalty: 2000 }
  nug30: { path: instances/qaplib/nug30.dat, penalty: 1000 }
