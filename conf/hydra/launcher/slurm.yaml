# hydra/launcher=slurm: one Slurm job for each run. Set any key as hydra.launcher.KEY=VALUE.
defaults:
  - submitit_slurm

name: bmc
partition: null # null is the cluster's default
account: null
cpus_per_task: 2 # a run uses them all; two chains gain little from more
mem_gb: 4
timeout_min: 240 # at the limit a job is requeued, and carries on from its checkpoint
max_num_timeout: 20 # times that it may be; pre-emptions are not counted
signal_delay_s: 60 # how long before the limit Slurm warns the job
array_parallelism: 256 # jobs that may run at once
setup: null # shell lines to run first, such as ["module load python"]
additional_parameters:
  requeue: true # even where the cluster's default is not to
