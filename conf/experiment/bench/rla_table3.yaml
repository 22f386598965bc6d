# @package _global_
# The rest of the RLA paper's Table 3. Its random instances are not public, so these are of their
# class, with the best energy that any method has found as the target.
defaults:
  - bench/rla_baselines
  - _self_

instances:
  gr48: { path: instances/tsplib/gr48.tsp, penalty: 1000 }
  berlin52: { path: instances/tsplib/berlin52.tsp, penalty: 2000 }
  pr76: { path: instances/tsplib/pr76.tsp, penalty: 20000 }
  r1k: { family: qubo, size: 1024, seed: 1024, target: -11205017 }
  r2k: { family: qubo, size: 2048, seed: 2048, target: -31825285 }
  queens100: { family: queens, size: 100, target: -100 }
