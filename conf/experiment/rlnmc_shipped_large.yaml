# @package _global_
# The packaged policy's second stage, with init=the first's policy.json. It trains the weights for
# jumps of one cycle, which large formulas use, and leaves the others as they are.
defaults:
  - rlnmc_shipped
  - _self_

problem: { family: scale-free-sat+sat+sat, size: 750, max_size: 2200 }
solver:
  anneal_share: 0.5
  cycles: 1
  cycle_range: [40, 120]
  episodes: 3
  learning_rate: 0.4
steps: 1100000
trainer: { devices: 2 }
