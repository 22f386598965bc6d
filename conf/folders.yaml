# A job writes to output_dir, and Hydra writes nothing of its own.
hydra:
  output_subdir: null
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}
  help:
    app_name: qubo-rl ${hydra.job.name}
