"""--scheduler slurm and pbs, against stand-ins for their programs, and against a SLURM of the test's own."""

import ipaddress
import os
import shutil
import socket
import subprocess
import sys
import time

import pytest

from windloop.bridge import WindloopError
from windloop.tools.study.workers import Workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are shell scripts")
# A job is a file named by its number, in the folder $Q. $MODE says what the queue does with it.
SUBMIT = """
[ "$MODE" = refuse ] && echo "error: Invalid account" >&2 && exit 1
n=$((7 + $(ls $Q/*.sh 2>/dev/null | wc -l))); cp "$1" $Q/$n.sh; echo {said}
[ "$MODE" = hold ] && touch $Q/$n.job
[ "$MODE" = crash ] && echo "python: not found" > $WINDLOOP_CACHE/jobs/windloop-$n.err
job="echo \\$\\$ > $Q/$n.job; sh $Q/$n.sh; rm $Q/$n.job"
[ "$MODE" = run ] && touch $Q/$n.job && (setsid sh -c "$job" >$Q/log 2>&1 &)
exit 0"""
LIST = 'for f in $Q/*.job; do n=$(basename $f .job); [ -f $f ] && echo "{row}"; done; exit 0'
CANCEL = "[ -s $Q/$1.job ] && kill -9 -$(cat $Q/$1.job); rm -f $Q/$1.job"
PROGRAMS = {
    "sbatch": SUBMIT.format(said="Submitted batch job $n"),
    "qsub": SUBMIT.format(said="$n.server"),
    "squeue": LIST.format(row="$n PENDING (Resources)"),
    "qstat": "echo 'Job ID  Username Queue Jobname SessID NDS TSK Memory Time S Time';"
    + LIST.format(row="$n.server   me  workq  windloop  --  1  1  2gb 00:30 Q   -- "),
    "scancel": CANCEL,
    "qdel": CANCEL,
}
SLURM = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=short Nodes=ALL Default=YES MaxTime=60
"""


@pytest.fixture
def loopback(tmp_path, monkeypatch):
    pytest.importorskip("dask_jobqueue", reason="the cluster extra is not installed")
    import dask

    monkeypatch.setenv("WINDLOOP_CACHE", str(tmp_path / "cache"))
    # Without an interface, a worker listens on all of them, wherever its scheduler is.
    with dask.config.set({f"jobqueue.{name}.interface": "lo" for name in ("slurm", "pbs")}):
        yield


@pytest.fixture
def queue(tmp_path, monkeypatch, loopback):
    (folder := tmp_path / "queue").mkdir()
    for name, text in PROGRAMS.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("Q", str(folder))
    return folder


@pytest.fixture
def slurm(tmp_path, monkeypatch, loopback):
    host = socket.gethostname()  # whose address the daemons listen on
    if not all(map(shutil.which, ["slurmctld", "slurmd", "sbatch"])) or os.getuid():
        pytest.skip("SLURM's daemons are not installed, or we are not root")
    if not all(ipaddress.ip_address(found[4][0]).is_loopback for found in socket.getaddrinfo(host, None)):
        pytest.skip("this machine's name is not on loopback")
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        ports = one.getsockname()[1], other.getsockname()[1]
    (settings := tmp_path / "slurm.conf").write_text(
        SLURM.format(host=host.split(".")[0], ports=ports, folder=tmp_path)
    )
    monkeypatch.setenv("SLURM_CONF", str(settings))
    daemons = [subprocess.Popen([name, "-D"], cwd=tmp_path) for name in ("slurmctld", "slurmd")]
    yield
    for daemon in daemons:
        daemon.terminate()
        daemon.wait()


def tasks(folder, count):
    class Where:  # defined here, so that it is sent to the workers whole
        time, shared = 1.0, folder

        def do(self, progress):
            return os.getpid(), os.environ.get("SLURM_JOB_PARTITION")

        def failure(self, cause):
            return cause

    return [Where() for _ in range(count)]


@pytest.mark.parametrize(
    ("scheduler", "message"),
    [
        ("slurm", "needs sbatch, which is not on PATH"),
        ("pbs:queue=short", "needs qsub, which is not on PATH"),
        ("slurm:wall_time=10", "Did you mean 'walltime'"),
        ("slurm:walltime=2h", "such as 2:00:00"),
        ("slurm:queue=a\nrm b", "Give one word"),
    ],
)
def test_what_cannot_work_is_refused_at_once(tmp_path, monkeypatch, scheduler, message):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(WindloopError, match=message):
        Workers(2, scheduler, False)


def test_a_missing_extra_is_named(queue, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(WindloopError, match=r"\[cluster\]"), Workers(1, "slurm", False).started():
        pass


@pytest.mark.parametrize(
    ("name", "mode", "message"),
    [
        ("slurm", "refuse", "slurm refused the job: error: Invalid account"),
        ("slurm", "crash", "(?s)every slurm job ended before a run was done.*python: not found"),
        ("pbs", "drop", "Job 8 left no log"),
    ],
)
def test_jobs_that_never_start_are_reported(queue, monkeypatch, name, mode, message):
    monkeypatch.setenv("MODE", mode)
    with pytest.raises(WindloopError, match=message), Workers(2, name, False).started() as workers:
        list(workers.do(tasks(queue, 1)))


@pytest.mark.parametrize(
    ("name", "state", "lines"),
    [
        ("slurm", "PENDING (Resources)", ["#SBATCH -p short", "#SBATCH -A wind", "#SBATCH -t 2:00:00", "task=2\n"]),
        ("pbs", "Q", ["#PBS -q short", "#PBS -A wind", "#PBS -l walltime=2:00:00", "ncpus=2", "#PBS -V"]),
    ],
)
def test_waiting_jobs_are_told_of_and_ctrl_c_cancels_them(queue, monkeypatch, name, state, lines):
    def interrupt(_, line):
        if line == f"waiting for {name}'s jobs: 2 {state}":
            raise KeyboardInterrupt
        assert "submitted" in line

    monkeypatch.setenv("MODE", "hold")
    monkeypatch.setattr("windloop.tools.progress.Bars.say", interrupt)
    workers = Workers(3, f"{name}:queue=short,account=wind,walltime=2:00:00,cores=2", False)
    with pytest.raises(KeyboardInterrupt), workers.started():
        assert not list(workers.do([])) and not list(queue.glob("*.sh"))  # no work, no jobs
        list(workers.do(tasks(queue, 1)))
    assert len(list(queue.glob("*.sh"))) == 2 and not list(queue.glob("*.job"))
    script = (queue / "7.sh").read_text()
    assert not [line for line in [*lines, "tls://127.0.0.1", "--interface lo"] if line not in script]


@pytest.mark.slow
def test_a_job_that_runs_out_of_time_is_replaced(queue, monkeypatch):
    monkeypatch.setenv("MODE", "run")
    with Workers(1, "pbs", False).started() as workers:
        [(_, (first, _))] = workers.do(tasks(queue, 1))
        subprocess.run(["qdel", "7"], check=True)
        [(_, (second, _))] = workers.do(tasks(queue, 1))
    assert len({first, second, os.getpid()}) == 3
    assert len(list(queue.glob("*.sh"))) == 2 and not list(queue.glob("*.job"))


@pytest.mark.slow
def test_a_real_slurm_runs_the_tasks_and_is_left_empty(slurm, tmp_path):
    with (
        pytest.raises(WindloopError, match=r"(?i)invalid partition"),
        Workers(1, "slurm:queue=no", False).started() as w,
    ):
        list(w.do(tasks(tmp_path, 1)))
    with Workers(1, "slurm:queue=short,walltime=5", False).started() as workers:
        [(pid, partition)] = {where for _, where in workers.do(tasks(tmp_path, 3))}
    assert partition == "short"
    for _ in range(100):
        if not (left := subprocess.check_output(["squeue", "-h"]) or os.path.exists(f"/proc/{pid}/cwd")):
            break
        time.sleep(0.2)
    assert not left
