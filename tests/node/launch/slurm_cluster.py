"""A Slurm cluster of two nodes on this host, in namespaces of its own. It needs root."""

import os
import re
import subprocess

import psutil

from tests.node.lab import PATIENCE_S, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/controller
SlurmctldPidFile={folder}/controller.pid
SlurmdSpoolDir={folder}/%n
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
MailProg=/bin/true
MpiDefault=pmi2
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
TaskPluginParam=threads
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=n1 NodeHostname=localhost Port=7001 CPUs={cores}
NodeName=n2 NodeHostname=localhost Port=7002 CPUs={cores}
PartitionName=usual Nodes=ALL Default=YES PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2
"""

# Slurm resolves no name unless there is an address besides 127.0.0.1.
DAEMONS = """
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo
mkdir controller n1 n2
mungekey --create --keyfile=munge.key
munged --foreground --force --key-file=munge.key --socket="$PWD/munge.socket" \\
    --pid-file=munge.pid --seed-file=munge.seed &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D &
slurmd -D -N n1 &
slurmd -D -N n2 &
touch started
wait
"""
NAMESPACES = ("--net", "--uts", "--ipc", "--mount", "--pid")


class Cluster:
    def __init__(self, folder):
        self.folder = folder
        configuration = folder / "slurm.conf"
        configuration.write_text(CONFIGURATION.format(folder=folder, cores=os.cpu_count()))
        path = f"{folder}:{os.environ['PATH']}:/usr/sbin"
        self._environment = os.environ | {"SLURM_CONF": str(configuration), "PATH": path}
        with (folder / "daemons.log").open("w") as log:
            self._namespaces = subprocess.Popen(
                ["unshare", *NAMESPACES, "--mount-proc", "--kill-child", "sh", "-ec", DAEMONS],
                cwd=folder,
                env=self._environment,
                stdout=log,
                stderr=log,
            )

    def wait_until_up(self):
        wait_for(lambda: (self.folder / "started").exists() or self._namespaces.poll() is not None)
        assert self._namespaces.poll() is None, (self.folder / "daemons.log").read_text()
        wait_for(lambda: self.run("sinfo", "-hN", "-p", "usual", "-o", "%t") == "idle\nidle")

    def run(self, *words):
        (first,) = psutil.Process(self._namespaces.pid).children()
        inside = ["nsenter", f"--target={first.pid}", *NAMESPACES, "env", f"--chdir={self.folder}"]
        done = subprocess.run(
            [*inside, *map(str, words)],
            env=self._environment,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def job(self, number):
        return dict(re.findall(r"(\w+)=(\S*)", self.run("scontrol", "show", "job", number)))

    def close(self):
        self._namespaces.kill()  # Every process in the namespaces ends with it.
        self._namespaces.wait()
