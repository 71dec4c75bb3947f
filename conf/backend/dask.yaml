kind: dask
address: null  # a running scheduler, such as tcp://host:8786; null starts a cluster on this machine
workers: null  # of a cluster that the run starts; null means `jobs`
cluster: null  # any Dask cluster class, as a Hydra `_target_` with its arguments
