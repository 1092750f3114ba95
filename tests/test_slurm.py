"""The three workflows of slurm/, under a real one-node SLURM on loopback."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
from conftest import assert_same_frames
from results import INPUTS, ROOT, Run, environment, executable, read_columns

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]

CONFIGURATION = """ClusterName=xmesh
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes={host} Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


@pytest.fixture(scope="module")
def slurm():
    """Starts the daemons, and yields a function that runs a command against them."""
    assert os.geteuid() == 0, "--slurm needs root"
    folder = Path(tempfile.mkdtemp(prefix="xmesh-slurm-"))
    folder.chmod(0o755)
    host, ports = socket.gethostname().split(".")[0], [free_port(), free_port()]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, ports=ports, folder=folder))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    variables = environment() | {"SLURM_CONF": str(folder / "slurm.conf"), "XMESH": executable(), "PARTITION": "main"}
    variables |= {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_pml": "ob1"}

    def call(*line, check=True):
        done = subprocess.run(list(map(str, line)), env=variables, capture_output=True, text=True, timeout=120)
        assert not check or done.returncode == 0, done.stderr
        return done

    def start(*line):
        with (folder / f"{line[0]}.log").open("w") as log:
            return subprocess.Popen(line, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    files = {"socket": "munge.sock", "key-file": "munge.key", "pid-file": "munge.pid", "seed-file": "munge.seed"}
    daemons = [start("munged", "--foreground", "--force", *(f"--{key}={folder / name}" for key, name in files.items()))]
    try:
        wait_until((folder / "munge.sock").exists, "munged")
        daemons += [start("slurmctld", "-D", "-i"), start("slurmd", "-D")]
        wait_until(lambda: "idle" in call("sinfo", check=False).stdout, "the node", 60)
        yield call
    finally:
        call("scancel", "--partition=main", check=False)
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait(60)
        shutil.rmtree(folder)


def wait_for_the_queue(slurm):
    wait_until(lambda: not slurm("squeue", "--noheader").stdout.strip(), "the queue to empty")


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))


def test_a_signalled_run_continues_in_a_new_job(slurm, run, tmp_path):
    folder, case = tmp_path / "é & a: b", shutil.copy(INPUTS / "five_disks.toml", tmp_path / "my case & co.toml")
    job = re.search(r"\d+", slurm(ROOT / "slurm/run.sh", case, folder, "--set", "time.end=0.03").stdout)[0]
    wait_until((folder / "frame_000002.h5").exists, "the first frames")
    slurm("scancel", "--signal=USR1", job)
    wait_for_the_queue(slurm)
    assert "continuing in job" in logs(folder) and "resuming" in logs(folder), logs(folder)
    assert Run(folder).summary["finished"] and Run(folder).summary["ranks"] == 2
    assert_same_frames(run("five_disks", {"time.end": 0.03}), Run(folder))


def test_a_refinement_study(slurm, tmp_path):
    small = ["--set", "mesh.cells=[20, 20]", "--set", "time.steps=4", "--set", "initial.projection=false"]
    slurm(ROOT / "slurm/converge.sh", INPUTS / "barenblatt.toml", tmp_path, 3, *small)
    wait_for_the_queue(slurm)
    assert (tmp_path / "convergence.png").exists(), logs(tmp_path)
    assert read_columns(tmp_path / "convergence.csv")["l2_order"][2] > 1.75


def test_a_scaling_sweep(slurm, tmp_path):
    slurm(ROOT / "slurm/scaling.sh", INPUTS / "barenblatt.toml", tmp_path, "1x1 2x1 1x2")
    wait_for_the_queue(slurm)
    assert (tmp_path / "scaling.png").exists(), logs(tmp_path)
    for ranks, threads in [(1, 1), (2, 1), (1, 2)]:
        summary = Run(tmp_path / f"{ranks}x{threads}").summary
        assert (summary["ranks"], summary["threads"]) == (ranks, threads)


def test_unconnected_copies_stop_with_advice(slurm, tmp_path):
    done = slurm("srun", "--mpi=none", "--ntasks=2", executable(), "run", "--output", tmp_path, check=False)
    assert done.returncode == 2 and "--mpi=pmix" in done.stderr
    assert list(tmp_path.iterdir()) == []
