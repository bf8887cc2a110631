#!/usr/bin/env bash
# Run a command beside a private Slurm cluster of two nodes. Usage: private_slurm.sh COMMAND...
#
# The cluster has its own process, network and mount namespaces. It cannot reach any other host, it
# leaves the machine's cgroups alone, and it ends with the command. The nodes share the file system,
# but each has its own name, address, /dev/shm and TMPDIR. The controller and the command run on node2.
#
# Inside the cluster, these commands are available as $PRIVATE_SLURM:
#   --start-node1, --kill-node1   switch node1 on, or off without any warning to its processes
#   --remote HOST COMMAND         run a shell command on a node, as ssh would
set -euo pipefail
self=$(readlink -f "$0")
work=/run/cluster

start_cluster() {
    mount -t tmpfs none /run
    mount -t sysfs none /sys
    mount -t tmpfs none /sys/fs/cgroup
    mkdir -p $work/{state,tmp,{spool,tmp,pmix}-node{1,2}} /run/munge
    printf '%s\n' '127.0.0.1 localhost' '10.77.0.1 node1' '10.77.0.2 node2' >$work/hosts
    mount --bind $work/hosts /etc/hosts
    export PRIVATE_SLURM=$self SLURM_CONF=$work/slurm.conf TMPDIR=$work/tmp
    cat >"$SLURM_CONF" <<CONF
ClusterName=private
SlurmctldHost=node2
SlurmUser=root
StateSaveLocation=$work/state
SlurmctldLogFile=$work/controller.log
SlurmdSpoolDir=$work/spool-%n
SlurmdPidFile=$work/%n.pid
SlurmdLogFile=$work/%n.log
TmpFS=$work/pmix-%n
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
# Jobs start, and start again, as soon as Slurm allows.
SchedulerParameters=batch_sched_delay=0,sched_interval=1
AuthInfo=cred_expire=5
ReturnToService=2
NodeName=node[1-2] CPUs=1
PartitionName=all Nodes=ALL Default=YES State=UP
CONF
    echo CgroupPlugin=cgroup/v1 >$work/cgroup.conf

    ip netns add node1
    ip link add eth0 type veth peer name eth0 netns node1
    connect 1 -netns node1
    connect 2
    # An MPI ignores an interface until the kernel reports it as up, which can take a second.
    until ip -brief link show eth0 | grep -q " UP " && ip -netns node1 -brief link show eth0 | grep -q " UP "; do
        sleep 0.1
    done
    become node2
    mungekey --create --keyfile $work/munge.key
    munged --force --key-file $work/munge.key --log-file $work/munge.log --seed-file $work/munge.seed
    slurmctld
    slurmd -N node2
    "$self" --start-node1
}

connect() { # NUMBER [OPTIONS OF ip]
    ip "${@:2}" link set eth0 addrgenmode none
    ip "${@:2}" address add "10.77.0.$1/24" dev eth0
    ip "${@:2}" link set eth0 up
    ip "${@:2}" link set lo up
}

become() { # NODE
    hostname "$1"
    mount -t tmpfs none /dev/shm
    mount --bind "$work/tmp-$1" $work/tmp
}

case ${1:-} in
    --inside)
        start_cluster
        "${@:2}" || { status=$?; tail -n 15 $work/{controller,node1,node2}.log; exit $status; }
        ;;
    --start-node1)
        ip netns exec node1 unshare --pid --fork --kill-child --mount-proc --uts --ipc \
            "$self" --as-node1 </dev/null >/dev/null 2>&1 &
        echo $! >$work/node1.parent
        for _ in $(seq 150); do
            [ "$(sinfo --noheader --responding --states idle,alloc,comp --format %D | paste -sd+)" = 2 ] && exit 0
            sleep 0.2
        done
        echo "The two nodes did not come up" >&2
        tail -n 15 $work/*.log >&2
        exit 1
        ;;
    --as-node1)
        become node1
        rm -rf $work/{spool,pmix}-node1/* # or Slurm's PMIx plugin trips over its own old sockets
        slurmd -D -N node1 &
        wait # This shell is the node's first process, so it also reaps orphans.
        ;;
    --kill-node1)
        kill -KILL "$(cat $work/node1.parent)"
        ;;
    --remote)
        while [[ $2 == -* ]]; do shift; done
        [ "$2" = node1 ] || exec sh -c "${*:3}"
        parent=$(cat $work/node1.parent)
        exec nsenter --all --target "$(pgrep --parent "$parent")" --wd="$PWD" sh -c "${*:3}"
        ;;
    *)
        if [ "$(id -u)" != 0 ]; then
            echo "The private Slurm cluster needs root, to make its namespaces and run its daemons" >&2
            exit 2
        fi
        exec unshare --pid --fork --kill-child --mount-proc --net --uts --ipc "$self" --inside "$@"
        ;;
esac
