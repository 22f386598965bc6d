# @package _global_
# The policy of `repair` beside its controls, on generated models that it never saw.

time_limit: 1
threads: 1
diversity: { radii: 0 }
instances:
  assignment: { family: assignment, size: 1600, seed: 900 }
  roster: { family: roster, size: 2500, seed: 900 }
  portfolio: { family: portfolio, size: 800, seed: 900 }
  facilities: { family: facilities, size: 2000, seed: 900 }
  production: { family: production, size: 600, seed: 900 }
  matching: { family: matching, size: 900, seed: 900 }
methods:
  policy: { solver: repair, control: policy }
  untrained: { solver: repair, heat: 0.5, depth: 8, breadth: 16 }
  fixed: { solver: repair, control: fixed }
  race: { solver: repair, control: race }
