#!/usr/bin/env bash
# Runs deploy/slurm.* on a real one-node SLURM, and cancels a worker's job in mid-run.
# As root, with wpfsweep on the PATH, after: apt-get install slurmctld slurmd slurm-client munge iproute2
# The daemons live in namespaces of their own, which have only loopback and end with this script.
set -euo pipefail
if [[ ${1:-} != inside ]]; then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" inside
fi
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'tail -n 30 "$work"/slurm-*.out; rm -rf "$work"' EXIT
cd "$work"
chmod 755 .
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, glibc resolves no address for SLURM

mungekey --create --keyfile munge.key
munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --log-file "$work/munge.log" --seed-file "$work/munge.seed"
export SLURM_CONF=$work/slurm.conf
cat >slurm.conf <<CONF
ClusterName=drill
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=200000
PartitionName=batch Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd -N localhost

wait_until() {
    for _ in $(seq 600); do eval "$1" && return; sleep 0.5; done
    echo "Never came true: $1" && exit 1
}
wait_until '[[ $(sinfo -h -o %t 2>&1) == idle ]]'

PYTHONPATH=$root/tests/helpers python -c "
from pathlib import Path
from processes import faulty_sweep
faulty_sweep(Path(), {'model': 'faulty:Slow', 'power': list(range(1, 21)), 'pause': 0.2})"
sed 's/pause" = 0.2/pause" = 0/' sweep.toml >plain.toml
sed -E 's/^workers = .*/workers = 2/; s/^(cores|processes) = .*/\1 = 2/' "$root/deploy/slurm.toml" >>sweep.toml
echo 'interface = "lo"' >>sweep.toml

echo "== A queue that does not exist"
sed 's/^queue = .*/queue = "none"/' sweep.toml >refused.toml
wpfsweep run refused.toml --out refused.zarr --direct 2>refused.log && exit 1
grep -i "invalid partition" refused.log
[[ $(grep -c Traceback refused.log) == 0 ]]

echo "== A worker's job is cancelled"
run=$(sbatch --parsable "$root/deploy/slurm.sbatch")
wait_until 'compgen -G "sweep.zarr/methods/own/cost/c.*" >/dev/null'
first=$(squeue -h -n dask-worker -o %i)
scontrol write batch_script "$first" - | grep -o "tls://[0-9.]*"
scancel "$first"
wait_until '[[ -z $(squeue -h) ]]'
scontrol show job "$run" | grep "ExitCode=0:0"
grep "another is submitted" "slurm-$run.out"
wpfsweep run plain.toml --out plain.zarr --direct --workers 1 >/dev/null
PYTHONPATH=$root/tests/helpers python -c "
from support import assert_same_cube
assert_same_cube('sweep.zarr', 'plain.zarr')"
echo "The cube equals an undisturbed one."
