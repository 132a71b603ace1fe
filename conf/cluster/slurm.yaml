# A scheduler in the driver, and workers in Slurm jobs that dask-jobqueue submits.
name: slurm

# Slurm jobs to keep running or queued.
jobs: 4
# Cores of each job; each runs one solver process.
cores: 8
# Memory of each job, with its unit.
memory: 16GB
# Time limit of each job, after which another replaces it.
walltime: 3600
# The partition.
queue: null
# The account to charge.
account: null
# More options for sbatch, such as '--qos=long --constraint=avx2'.
directives: ''
# Shell commands before the worker starts, such as 'module load python'.
prologue: ''
# The network interface of driver and workers, such as ib0.
interface: null
# Admit only this run's workers, by a certificate made for the run.
tls: true
# A folder that all nodes share, for logs and the certificate.
folder: slurm-logs
# How long to go on without any worker.
wait: .inf
