#!/bin/bash
# The driver as a Slurm job, which submits its workers as further jobs. With gridrisk's environment active:
#
#     sbatch deploy/slurm.sbatch overnight_stress cluster.jobs=8 cluster.cores=16 cluster.queue=batch
#
# A minute before its own time limit the driver stores what is finished and stops. Submit it again to resume.
#SBATCH --job-name=gridrisk-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=gridrisk-%j.log

exec gridrisk run "$@" cluster=slurm
