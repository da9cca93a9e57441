#!/bin/bash
# A Slurm job that searches until its time is nearly up, and requeues itself until it is done.
#
#   sbatch treeswarm.slurm langford 24
#   sbatch treeswarm.slurm golomb-15.toml
#
# Submit it from a folder that every host can see: the progress is kept there.
# docs/guides/clusters.md has more on running under MPI.

#SBATCH --job-name=treeswarm
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=12:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the cluster's MPI here, and activate the environment that has treeswarm[mpi].

MOST_RESTARTS=100

# Two minutes before the limit, --signal sends SIGTERM to the ranks and not to this script.
srun --kill-on-bad-exit treeswarm run "$@" --mpi --state "${STATE:-treeswarm-state}"
status=$?

# 3 is a clean stop, and above 128 a rank was killed. Anything else would only happen again.
if ((status == 3 || status > 128)) && ((${SLURM_RESTART_COUNT:-0} < MOST_RESTARTS)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
