"""A private one-node Slurm. It has no authentication, so it may listen on the loopback address only."""

import getpass
import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.driver import ON_PATH, tool

LOOPBACK = "0100007F"
CONFIG = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
AuthType=auth/none
CredType=cred/none
SlurmUser={user}
SlurmdUser={user}
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
AuthInfo=cred_expire=5
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 State=UNKNOWN
PartitionName=all Nodes=localhost Default=YES State=UP
"""


def until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def listening(pid):
    """The addresses of a process's listening sockets, as /proc writes them."""
    sockets = set()
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            sockets.add(os.readlink(link))
    tables = [table for table in (Path("/proc/net/tcp"), Path("/proc/net/tcp6")) if table.exists()]
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return {row[1].partition(":")[0] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in sockets}


def _free_ports():
    with socket.socket() as first, socket.socket() as second:
        for probe in (first, second):
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in (first, second)]


def _stop(process):
    process.terminate()
    try:
        process.wait(15)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def one_node(folder):
    """Gives a function that runs a command against this Slurm, and returns its output."""
    # With NoInAddrAny the daemons bind to the address of the host's name.
    address = socket.gethostbyname(socket.gethostname())
    assert address.startswith("127."), f"refusing to start Slurm: it would listen on {address}"
    for name in ("state", "spool"):
        (folder / name).mkdir()
    (folder / "slurm.conf").write_text(
        CONFIG.format(folder=folder, user=getpass.getuser(), ports=_free_ports())
    )
    env = {**ON_PATH, "SLURM_CONF": str(folder / "slurm.conf")}

    def slurm(*command, **more):
        return subprocess.run(command, env=env | more, check=True, text=True, stdout=subprocess.PIPE).stdout

    with ExitStack() as stack:
        for command in (["slurmctld", "-D"], ["slurmd", "-D", "-N", "localhost"]):
            log = stack.enter_context((folder / f"{command[0]}.log").open("w"))
            daemon = subprocess.Popen([tool(command[0]), *command[1:]], env=env, stdout=log, stderr=log)
            stack.callback(_stop, daemon)
            addresses = until(lambda pid=daemon.pid: listening(pid), f"{command[0]}; see {log.name}", 30)
            assert all(a[6:] == LOOPBACK[6:] for a in addresses), (
                f"refusing to go on: Slurm listens on {addresses}"
            )
        until(lambda: "idle" in slurm("sinfo", "-h", "-o", "%T"), "the node", 60)
        try:
            yield slurm
        finally:
            slurm("scancel", "--partition=all")
            until(lambda: not slurm("squeue", "-h"), "the jobs to end", 60)
