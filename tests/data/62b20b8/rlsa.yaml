time_limit: null
steps: 80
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
  sweeps: 40
  beta_start: null
  beta_end: null
  schedule: null
  shuffle: false
  moves: auto
  learning_rate: 0.002
  optimizer: adam
  epochs: 1
  minibatches: 1
  gamma: 1.0
  gae_lambda: 1.0
  clip: 0.2
  entropy_coef: 0.0
  value_coef: 0.5
  max_grad_norm: 0.5
  shortest: 60
  longest: 10000
  final_learning_rate: 3.0e-05
  replicas: 64
  noise_correlation: 0.6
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
