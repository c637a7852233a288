#!/bin/bash
# Starts a one-node Slurm on the loopback of a private network namespace. An sbatch array and a
# Dask SLURMCluster must then write the same tables as a plain run.
source "$(dirname "$0")/common.sh"
if [[ ${1:-} != inside ]]; then
  ((EUID == 0)) || skip "starting Slurm needs root"
  need slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge ip:iproute2
  unshare --net true || skip "network namespaces are not allowed"
  exec unshare --net bash .ci/cluster.sh inside
fi

ip link set lo up
ip addr add 127.0.0.2/8 dev lo # Slurm's resolver ignores 127.0.0.1 alone
make_scratch
host=$(hostname -s)
export SLURM_CONF=$SCRATCH/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$SCRATCH/munge.sock
StateSaveLocation=$SCRATCH/state
SlurmdSpoolDir=$SCRATCH/spool
SlurmctldPidFile=$SCRATCH/slurmctld.pid
SlurmdPidFile=$SCRATCH/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
DefMemPerCPU=1000
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES State=UP
CONF
mkdir "$SCRATCH/state" "$SCRATCH/spool"
cleanup() {
  timeout 10 scancel --user root
  # shellcheck disable=SC2046
  kill $(jobs -p)
  wait
}

# wait_for SECONDS COMMAND...
wait_for() {
  local deadline=$((SECONDS + $1))
  until "${@:2}"; do
    ((SECONDS < deadline)) || return 1
    sleep 1
  done
}
idle() { [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]]; }
drained() { [[ -z $(squeue --noheader) ]]; }

mungekey --create --keyfile "$SCRATCH/munge.key"
munged --foreground --force --key-file "$SCRATCH/munge.key" --socket "$SCRATCH/munge.sock" \
  --pid-file "$SCRATCH/munge.pid" --seed-file "$SCRATCH/munge.seed" &>"$SCRATCH/munged.log" &
wait_for 20 test -S "$SCRATCH/munge.sock" || skip "munged did not start: $(tail -3 "$SCRATCH/munged.log")"
slurmctld -D -c &>"$SCRATCH/slurmctld.log" &
slurmd -D &>"$SCRATCH/slurmd.log" &
wait_for 60 idle || skip "Slurm did not start: $(tail -n 3 "$SCRATCH"/slurm*d.log)"

inputs="$SCRATCH/it's a \$(study)"
"$BIN/python" -m tests.studies "$inputs" series
options=(--config "$inputs/models.toml" --factors group)
for level in participant group; do
  "$BIN/bidsconn" "$inputs/series" "$SCRATCH/plain" $level "${options[@]}" --nprocs 1 2>/dev/null
done

submit=$("$BIN/bidsconn-tools" slurm "$inputs/series" "$SCRATCH/array" "${options[@]}" \
  --subjects-per-job 3 --memory 2G --group-memory 2G)
"$submit"
wait_for 600 drained
test -s "$SCRATCH/array/group.html" || { cat "$SCRATCH"/array/code/slurm/*.log; exit 1; }
same_tables "$SCRATCH/plain" "$SCRATCH/array"
echo "The sbatch array wrote the same tables as a plain run."

cd "$SCRATCH"
timeout 600 "$BIN/python" - "$inputs/series" "$SCRATCH/dask" "${options[@]}" <<'PYTHON'
import subprocess
import sys

from dask_jobqueue import SLURMCluster

loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
with SLURMCluster(
    cores=1,
    processes=1,
    memory="3GB",
    scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
    worker_extra_args=loopback,
) as cluster:
    cluster.scale(jobs=2)
    for level in ("participant", "group"):
        arguments = [*sys.argv[1:3], level, *sys.argv[3:], "--scheduler", cluster.scheduler_address]
        subprocess.run([sys.executable, "-m", "bidsconn", *arguments], check=True)
PYTHON
same_tables "$SCRATCH/plain" "$SCRATCH/dask"
echo "The Dask SLURMCluster wrote the same tables as a plain run."
