defaults:
  - dask
  - _self_

workers: 16
cluster:  # one Slurm job; add arguments as backend.cluster.queue=short
  _target_: dask_jobqueue.SLURMCluster
  cores: 4
  processes: 4
  memory: 8GB
  walltime: "02:00:00"
