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

: "${STATE:=treeswarm-state}" "${MAX_ROUNDS:=100}" "${MAX_STALLED_ROUNDS:=3}"
OUT_OF_MEMORY=253 # srun reserves this status.

say() { echo "treeswarm.slurm: $*" >&2; }
end_with() { say "$*"; exit "$status"; }
give_up() {
    end_with "$1, so the job is not requeued. To resume, submit it again without --fresh."
}
logged() { grep -qx "$1" <<<"$this_round"; }

status=2
[[ $SLURM_JOB_ID ]] || end_with "submit this script with sbatch"
for limit in MAX_ROUNDS MAX_STALLED_ROUNDS; do
    [[ ${!limit} =~ ^[1-9][0-9]*$ ]] || end_with "$limit must be a whole number above 0"
done

# Rank 0 logs here how each round went, and learns here that an earlier one has applied --fresh.
export TREESWARM_ROUNDS=$PWD/slurm-$SLURM_JOB_ID.rounds
round=$((${SLURM_RESTART_COUNT:-0} + 1))
((round > 1)) || rm -f "$TREESWARM_ROUNDS" # Slurm uses its job ids again.
echo "round $round" >>"$TREESWARM_ROUNDS" || end_with "submit from a folder that you can write to"

# --signal reaches only the ranks. This script gets SIGTERM when Slurm itself ends the job, and
# then bash waits for srun, which gives the ranks time to save.
terminated=
trap 'terminated=yes' TERM

srun --kill-on-bad-exit --cpu-bind=none treeswarm run --mpi --state "$STATE" "$@"
status=$?

this_round=$(tac "$TREESWARM_ROUNDS" | sed '/^round /q')
ranks_status=$(sed -n 's/^exit //p' <<<"$this_round")
if [[ $ranks_status ]] && ! logged stopped; then
    exit "$ranks_status" # srun's own may be that of a rank which it killed for exiting last.
elif ((status == OUT_OF_MEMORY)); then # srun has stopped the other ranks, perhaps cleanly.
    give_up "A rank ran out of memory (ask for more with --mem, or use fewer --workers)"
elif [[ $ranks_status ]]; then
    status=$ranks_status
elif ((status <= 128)) && [[ ! $terminated ]]; then
    end_with "srun failed with status $status, so the job is not requeued."
elif logged unsaved; then
    end_with "A rank was killed and this run keeps no checkpoint, so the job is not requeued."
fi

# The ranks may stop before this script has its signal, and scontrol would revive a cancelled job.
job=$(scontrol show job "$SLURM_JOB_ID") || give_up "Slurm does not say what state the job is in"
if [[ $terminated || $job != *JobState=RUNNING* ]]; then
    end_with "Slurm has ended round $round. It requeues the job only after preemption or a failure."
fi

logged advanced || echo stalled >>"$TREESWARM_ROUNDS"
stalled=$(tac "$TREESWARM_ROUNDS" | sed '/^advanced$/q' | grep -cx stalled)
((stalled < MAX_STALLED_ROUNDS)) || give_up "$stalled rounds in a row have saved no progress"
((round < MAX_ROUNDS)) || give_up "Round $round is the last that MAX_ROUNDS allows"

say "Round $round has ended with status $status and the search is unfinished; requeueing."
scontrol requeue "$SLURM_JOB_ID" || [[ $terminated ]] || give_up "scontrol has failed"
exit "$status"
