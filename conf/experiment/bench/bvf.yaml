# @package _global_
# The BVF paper's figures 3 to 5 and Table I, at equal flips; `steps=null time_limit=0.5` makes it
# equal time. `data` holds instances/.

steps: 300000
threads: 1
seeds: 3
diversity: { radii: 0 }
options: { solver: bvf }
instances:
  G1: { path: instances/maxcut/G1 }
  gr24: { path: instances/tsplib/gr24.tsp, penalty: 1000 }
  complete2000: { path: instances/maxcut/complete2000.mc.gz }
methods:
  hill climbing: { rule: greedy, fixing: none }
  hill climbing, basic: { rule: greedy, fixing: basic }
  hill climbing, multi-bit: { rule: greedy }
  hill climbing, multi-bit, held 100: { rule: greedy, hold: 100 }
  hill climbing, random multi-bit: { rule: greedy, choice: random }
  hill climbing, restarts: { solver: greedy }
  tabu: { rule: tabu, fixing: none }
  tabu, basic: { rule: tabu, fixing: basic }
  tabu, multi-bit: { rule: tabu }
  tabu, random multi-bit: { rule: tabu, choice: random }
  cyclic-min: { rule: cyclic-min, fixing: none }
  cyclic-min, basic: { rule: cyclic-min, fixing: basic }
  cyclic-min, multi-bit: { rule: cyclic-min }
  cyclic-min, random multi-bit: { rule: cyclic-min, choice: random }
