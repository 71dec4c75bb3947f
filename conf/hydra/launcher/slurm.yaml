# One Slurm job for each job of a sweep; add arguments as hydra.launcher.partition=short
defaults:
  - submitit_slurm
  - _self_

cpus_per_task: 4
mem_gb: 8
timeout_min: 120
array_parallelism: 32
