"""Large jobs in worker processes: they change no result, and leave no process behind."""

import logging
import os
import subprocess
import sys
import time
from itertools import count, islice

import pytest

from burgerctl.machine.parallel import in_parallel
from burgerctl.machine.processes import Answer
from tests.driver import ROOT, burgerctl

pytestmark = pytest.mark.slow


def in_processes(work):
    """The results for 0, 1, 2 and so on, which soon come from two workers."""

    def slowly(job):
        time.sleep(0.005)
        return work(job)

    return in_parallel(slowly, count(), 2, start_seconds=0)


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def test_results_and_logs_come_in_order_and_closing_ends_the_workers(caplog):
    def work(job):
        logging.getLogger("burgerctl.test").warning("job %d of 100%%", job)
        return job, os.getpid()

    results, workers = in_processes(work), set()
    for number, (job, pid) in enumerate(islice(results, 20_000)):
        assert job == number
        workers |= {pid} - {os.getpid()}
        if len(workers) == 2:
            break
    assert len(workers) == 2
    assert f"job {job} of 100%" in caplog.text
    results.close()
    assert not any(map(is_alive, workers))


def test_the_job_of_a_worker_that_dies_is_done_again(tmp_path):
    parent = os.getpid()

    def work(job):
        if os.getpid() != parent:
            (tmp_path / f"{os.getpid()}.died").touch()
            os._exit(9)
        return job

    for number, job in enumerate(islice(in_processes(work), 20_000)):
        assert job == number
        if len(list(tmp_path.glob("*.died"))) == 2:
            break
    assert len(list(tmp_path.glob("*.died"))) == 2


@pytest.mark.parametrize("flags", ["--with egg --format csv", "--model superconductors --target Tc=90"])
def test_samples_are_the_same_from_workers(monkeypatch, flags):
    """The workers' answers are counted, since one that fails would leave its job to the threads."""
    command = "sample", "--n", "5e4", "--seed", 1, *flags.split()
    expected, answers, logged = burgerctl(*command, "--threads", 1).out, [], Answer.logged
    monkeypatch.setattr("burgerctl.machine.parallel._is_large", lambda *arguments: True)
    monkeypatch.setattr(Answer, "logged", lambda answer: answers.append(answer) or logged(answer))
    assert burgerctl(*command, "--threads", 2).out == expected
    assert len(answers) >= 5


def test_a_small_job_starts_no_process():
    assert set(in_parallel(lambda job: os.getpid(), range(200), 4)) == {os.getpid()}


def test_no_worker_outlives_a_killed_parent():
    """The workers inherit the parent's output, whose end therefore shows that all are gone."""
    script = """
import itertools, os
from burgerctl.machine.parallel import in_parallel
for pid in in_parallel(lambda job: os.getpid(), itertools.count(), 2, start_seconds=0):
    if pid != os.getpid():
        os.kill(os.getpid(), 9)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, timeout=120)
    assert done.returncode == -9
