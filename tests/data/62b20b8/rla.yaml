time_limit: null
steps: 1024
target: null
seed: 0
output_dir: run
resume: null
init: null
total_steps: null
save_every: 10.0
problem:
  density: null
  order: null
  ratio: null
  exponent: null
  path: null
  format: null
  maximize: false
  penalty: null
  instance: null
  problem: null
  family: maxcut
  size: 30
  max_size: null
  seed: null
solver:
  hold: null
  rule: maxmin
  spread: 4.0
  episode_length: 16
  features:
  - positive_delta
  - positive_x
  - std
  - mean
  - iqr
  reward: final
  scale: field
  learning_rate: 0.008
  optimizer: adam
  epochs: 4
  minibatches: 1
  gamma: 1.0
  gae_lambda: 1.0
  clip: 0.2
  entropy_coef: 0.0
  value_coef: 0.5
  max_grad_norm: 0.5
  replicas: 16
  growth: 0.6
  rollout: null
  hidden:
  - 32
  - 32
  squash: sigmoid
  noise_correlation: 0.9
  normalize: true
  learn: true
validation:
  instances: 0
  every: 100
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  backend: null
  threads: null
logger:
  kind: csv
  project: qubo-rl
  entity: null
  name: null
  offline: false
network:
  _target_: null
wrappers: []
