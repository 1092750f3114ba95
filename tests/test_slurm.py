"""The three workflows of slurm/, under a real one-node SLURM on loopback."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import tutorial
from conftest import assert_same_frames
from results import INPUTS, NODAL, ROOT, Run, command, environment, executable, read_columns, solve, xmesh

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]
STUDY = ["--set", "mesh.cells=[100, 100]", "--set", "time.steps=60"]

CONFIGURATION = """ClusterName=xmesh
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.sock,cred_expire=5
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


def requeue(slurm, job, frame, how):
    """Interrupts a job once it has written `frame`. Returns the times of the frames up to that one."""
    wait_until(frame.exists, frame.name)
    written = {path: path.stat().st_mtime_ns for path in frame.parent.glob("frame_*.h5") if path < frame}
    slurm(*how, job)
    return written


def assert_untouched(written):
    assert written and all(path.stat().st_mtime_ns == time for path, time in written.items())


@pytest.fixture(scope="module")
def unbroken_run(tmp_path_factory):
    return solve(INPUTS / "five_disks.toml", tmp_path_factory.mktemp("run"), {"time.end": 0.05})


@pytest.fixture(scope="module")
def unbroken_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert xmesh(["converge", INPUTS / "barenblatt.toml", "--levels", 2, "--output", folder, *STUDY]).returncode == 0
    return folder


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_requeued_run_continues(slurm, run, unbroken_run, tmp_path, flags):
    case, unbroken = INPUTS / "five_disks.toml", unbroken_run
    folder = run("barenblatt", {"output.frames": 1}).folder if flags else tmp_path / "results"
    job = re.search(r"\d+", slurm(ROOT / "slurm/run.sh", case, folder, "--set", "time.end=0.05", *flags).stdout)[0]
    wait_until(lambda: "step " in logs(folder), "the first step")
    before = logs(folder)
    written = requeue(slurm, job, folder / "frame_000003.h5", ["scontrol", "requeue"])
    wait_for_the_queue(slurm)
    assert logs(folder).startswith(before) and "resuming" in logs(folder), logs(folder)
    assert_untouched(written)
    assert_same_frames(unbroken, Run(folder))
    assert list(Run(folder).history["step"]) == list(unbroken.history["step"])


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_a_requeued_study_continues(slurm, unbroken_study, tmp_path, flags):
    case, unbroken, folder = INPUTS / "barenblatt.toml", unbroken_study, tmp_path / "study"
    if flags:
        old = NODAL | {"mesh.cells": [10, 10], "output.frames": 1}
        assert xmesh(["converge", case, "--levels", 2, "--output", folder], old).returncode == 0
    array = re.search(r"\d+", slurm(ROOT / "slurm/converge.sh", case, folder, 2, *STUDY, *flags).stdout)[0]
    # The last task has the id of the whole array. The warning of its time limit makes it requeue itself.
    written = requeue(slurm, f"{array}_1", folder / "level_1/frame_000002.h5", ["scancel", "--signal=USR1"])
    wait_until(lambda: "resuming" in logs(folder), "the second start")
    log = folder / f"slurm-{array}.out"
    before = log.read_text()
    written |= requeue(slurm, f"{array}_1", folder / "level_1/frame_000009.h5", ["scontrol", "requeue"])
    wait_for_the_queue(slurm)
    assert logs(folder).count("resuming") == 2 and log.read_text().startswith(before), logs(folder)
    assert logs(folder).count("level 0\n") == 1 and logs(folder).count("level 0 has finished") == 1
    assert_untouched(written)
    assert_same_frames(Run(unbroken / "level_1"), Run(folder / "level_1"))
    table, expected = (read_columns(path / "convergence.csv") for path in (folder, unbroken))
    assert table["l2_error"] == pytest.approx(expected["l2_error"], rel=1e-6) and (folder / "convergence.png").exists()


def test_the_job_of_the_tutorial(slurm, tmp_path):
    slurm(*tutorial.script(tmp_path, [tutorial.COMMANDS[0], tutorial.COMMANDS[-1]]))
    wait_for_the_queue(slurm)
    assert Run(tmp_path / "bank-fine").flows["river"][-1] == pytest.approx(0.77, abs=0.01), logs(tmp_path / "bank-fine")


def test_a_strong_scaling_sweep(slurm, tmp_path):
    slurm(ROOT / "slurm/scaling.sh", INPUTS / "barenblatt.toml", tmp_path, "1x1 2x1 1x2")
    wait_for_the_queue(slurm)
    assert (tmp_path / "scaling.png").exists(), logs(tmp_path)
    table = read_columns(tmp_path / "scaling.csv")
    assert list(zip(table["ranks"], table["threads"])) == [(1, 1), (1, 2), (2, 1)]
    assert table["serial_fraction"][1:] == pytest.approx(2 * table["seconds"][1:] / table["seconds"][0] - 1, abs=1e-6)
    assert table["waiting_seconds"][0] == 0 < table["waiting_seconds"][2] < table["seconds"][2]


def test_a_weak_scaling_sweep_with_the_options_of_a_site(slurm, tmp_path):
    scripts = shutil.copytree(ROOT / "slurm", tmp_path / "slurm")
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    with (scripts / "site.sh").open("a") as site:
        site.write('sbatch_options() { printf "%s\\n" --ntasks-per-node="$RANKS" "--job-name=my sweep" --hold; }\n')
    slurm(scripts / "scaling.sh", "--weak", INPUTS / "barenblatt.toml", tmp_path, "1x1 2x1")
    assert "NtasksPerN:B:S:C=2:" in slurm("scontrol", "show", "job").stdout
    slurm("scontrol", "release", "jobname=my sweep")
    wait_for_the_queue(slurm)
    table = read_columns(tmp_path / "scaling.csv")
    assert table["cells"][1] / table["cells"][0] == pytest.approx(2, rel=0.02), logs(tmp_path)
    assert table["steps"][1] / table["steps"][0] == pytest.approx(2**0.5, rel=0.05)


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_an_interactive_shell_runs_xmesh_alone_or_under_mpirun(slurm, tmp_path, plugin):
    alone, ranked = (shlex.join(command(["run", "--output", tmp_path / str(n)], ranks=n)) for n in (1, 2))
    shell = f'[ "$SLURM_PROCID" != 0 ] || {{ {executable()} --version && {alone} && {ranked}; }}; exit $?'
    line = shlex.join(["srun", f"--mpi={plugin}", "--ntasks=2", "--pty", "bash", "-c", shell])
    done = slurm("script", "--quiet", "--return", "--command", line, "/dev/null", check=False)
    assert done.returncode == 0, done.stdout
    assert [Run(tmp_path / str(n)).summary["ranks"] for n in (1, 2)] == [1, 2]


def test_unconnected_copies_stop_with_advice(slurm, tmp_path):
    done = slurm("srun", "--mpi=none", "--ntasks=2", executable(), "run", "--output", tmp_path, check=False)
    assert done.returncode == 2 and "--mpi=pmix" in done.stderr
    assert list(tmp_path.iterdir()) == []
    assert "xmesh " in slurm("srun", "--mpi=none", "--ntasks=2", executable(), "--version").stdout
