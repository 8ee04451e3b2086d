#!/bin/bash
# The run itself as a job, where a login node may not keep it. It submits its workers as further jobs.
#   sbatch run.sbatch field/ -o out --config settings.toml
# Submit it again to resume.
#SBATCH --job-name=dispdask
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=24:00:00
# Two minutes before the time is up, the run is asked to stop, and cancels its workers.
#SBATCH --signal=B:TERM@120

exec dispdask run "$@"
