#!/usr/bin/env bash
# Starts a one-node Slurm on loopback, and checks that a sweep on it gives the local numbers, with
# one job cancelled and resumed and another requeued, and that a fill does too.
# Needs root, and Debian's slurm-wlm and munge.
set -euo pipefail
port=${SLURM_CHECK_PORT:-16817}
plate=$(realpath "$(dirname "$0")/../../docs/example/plate.xlsx")
root=$(mktemp -d)
chmod 755 "$root"
cd "$root"
daemons=()
finish() {
    status=$?
    scancel --name=bmc 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    if ((status)); then echo "FAILED. The logs are in $root"; else rm -r "$root"; fi
}
trap finish EXIT
await() {
    for _ in $(seq 1200); do eval "$1" && return; sleep 0.25; done
    echo "Gave up waiting for: $1"
    return 1
}

mkdir state spool
export SLURM_CONF=$root/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$root/munge.socket,cred_expire=20
SlurmUser=root
StateSaveLocation=$root/state
SlurmdSpoolDir=$root/spool
SlurmctldPidFile=$root/slurmctld.pid
SlurmdPidFile=$root/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES
CONF
echo "CgroupPlugin=cgroup/v1" >cgroup.conf
(umask 077 && head -c 128 /dev/urandom >munge.key)
munged --foreground --force --key-file="$root/munge.key" --socket="$root/munge.socket" \
    --pid-file="$root/munge.pid" --seed-file="$root/munge.seed" &>munge.log &
daemons+=($!)
await "[[ -S munge.socket ]]"
slurmctld -D &>slurmctld.log &
daemons+=($!)
slurmd -D -N localhost &>slurmd.log &
daemons+=($!)
await '[[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]]'

sweep=(run -m model=svd seed=0,1,2 sampler.chains=1 sampler.draws=15000)
bmc "${sweep[@]}" out=local &>local.log
bmc "${sweep[@]}" hydra/launcher=slurm hydra.launcher.cpus_per_task=1 out=slurm &>slurm.log &
launcher=$!
await "[[ -e slurm/0/checkpoints/chain-0.npz ]]"
array=$(squeue --noheader --format=%F | head -1)
scancel "${array}_0"
await "[[ -e slurm/2/checkpoints/chain-0.npz ]]"
scontrol requeue "${array}_2"
if wait $launcher; then echo "The cancelled job went unnoticed." && exit 1; fi
grep "^Job 0 " slurm.log
grep -r "^Carrying on .*/2" slurm/.submitit
[[ ! -e slurm/0/metrics.json && -e slurm/1/metrics.json && -e slurm/2/metrics.json ]]

bmc resume slurm
grep -r "^Carrying on .*/0" slurm/.launches
for job in 0 1 2; do cmp {local,slurm}/$job/predictions.csv; done
bmc fill "$plate" --output here.csv out=here &>here.log
srun --job-name=bmc --cpus-per-task=1 bmc fill "$plate" --output there.csv out=there &>there.log
cmp here.csv there.csv
echo "Slurm gave the local numbers."
