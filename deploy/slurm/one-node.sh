#!/bin/sh
# Run a command against a one-node SLURM of its own. Needs Linux, root, and Debian's slurm-wlm and iproute2.
#
#     one-node.sh COMMAND...
#
# The daemons run in new namespaces. Their network is a loopback of their own, their /run is empty, and
# they end with the command. So they can neither reach nor disturb a SLURM that the machine already has.
set -eu
PATH=$PATH:/usr/sbin:/sbin
if [ "${1:-}" != --inside ]; then
    for program in slurmctld slurmd munged ip unshare; do
        command -v $program >/dev/null || { echo "$program is missing: apt-get install slurm-wlm iproute2" >&2; exit 2; }
    done
    [ "$(id -u)" = 0 ] || { echo "Starting SLURM's daemons needs root." >&2; exit 2; }
    exec unshare --net --uts --ipc --pid --fork --kill-child --mount-proc sh "$0" --inside "$@"
fi
[ $$ = 1 ] || { echo "--inside is not for use by hand." >&2; exit 2; }
shift

hostname localhost
ip link set lo up
# The resolver takes a host with no address but 127.0.0.1 to have no IPv4.
ip address add 127.0.0.2/8 dev lo
mount -t tmpfs -o mode=755 tmpfs /run
state=/run/one-node
mkdir -p $state/controller $state/node /run/munge

for name in $(env | sed -n 's/^\(S\(LURM\|BATCH\|QUEUE\|CANCEL\)_[A-Z_]*\)=.*/\1/p'); do unset "$name"; done
export SLURM_CONF=$state/slurm.conf
cat > $SLURM_CONF <<END
ClusterName=one-node
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldLogFile=$state/controller.log
SlurmdLogFile=$state/node.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=only Nodes=localhost Default=YES State=UP
END

mungekey --create --keyfile $state/munge.key
munged --force --key-file $state/munge.key --log-file $state/munge.log --seed-file $state/munge.seed
slurmctld
slurmd
tries=0
until [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]; do
    [ $((tries += 1)) -lt 60 ] || { echo "SLURM did not start." >&2; tail $state/*.log >&2; exit 1; }
    sleep 1
done
"$@"
