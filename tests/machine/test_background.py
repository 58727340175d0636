"""Work in other processes: it changes no byte, stops when asked, and never outlives its parent."""

import logging
import os
import runpy
import subprocess
import sys
import time
from contextlib import nullcontext

import pytest

import burgerctl as api
from burgerctl.api.learning import model_job
from burgerctl.engine.fast import mask as fast_mask
from burgerctl.formats.stored.config import read_config
from burgerctl.formats.tables.layout import Layout
from burgerctl.machine.processes import Background, is_asked_to_stop
from burgerctl.models import training
from burgerctl.models.training_job import TrainingOptions
from burgerctl.prediction.measurements import ResultOptions
from tests.driver import ROOT, lines


def greet(name):
    logging.getLogger("burgerctl.test").warning("hello %s", name)
    return os.getpid()


def wait_for_a_stop():
    while not is_asked_to_stop():
        time.sleep(0.01)
    return "stopped"


def test_the_result_and_the_log_come_back(caplog):
    with Background(greet, "100%") as call:
        assert call.result() not in (None, os.getpid())
    assert "hello 100%" in caplog.text


@pytest.mark.parametrize("call", [(int, "no number"), (os._exit, 9)])
def test_a_call_that_fails_has_no_result(call):
    with Background(*call) as call:
        assert call.result() is None


def test_a_call_hears_that_it_should_stop():
    with Background(wait_for_a_stop) as call:
        assert not call.is_done(0.01)
        call.ask_to_stop()
        assert call.result() == "stopped"


def test_a_call_ends_with_its_killed_parent(tmp_path):
    """The child opens a pipe for writing, and the end of that pipe shows that it is gone."""
    os.mkfifo(pipe := tmp_path / "pipe")
    child = f"file = open({str(pipe)!r}, 'w'); import time; time.sleep(600)"
    parent = f"from burgerctl.machine.processes import *; Background(exec, {child!r}, {{}}).result()"
    with subprocess.Popen([sys.executable, "-c", parent], cwd=ROOT) as process, pipe.open() as reader:
        process.kill()
        assert reader.read() == ""


@pytest.mark.slow
def test_threads_and_a_stop_change_no_byte(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_MIN_STEPS_FOR_A_PROCESS", 0)
    # The tests calibrate on fewer samples, and the other process would not.
    monkeypatch.setattr(fast_mask, "_CALIBRATION", runpy.run_path(fast_mask.__file__)["_CALIBRATION"])
    adopted, adopt = [], training.Trainer.adopt
    monkeypatch.setattr(training.Trainer, "adopt", lambda *both: adopted.append(adopt(*both)))
    data = tmp_path / "patties.jsonl"
    data.write_bytes(lines(api.read(ROOT / "recipes/patties.csv")))
    options = TrainingOptions(read_config("fast"), 1, steps=60)
    job = model_job([data], [], options, ResultOptions(Layout(), (), (), ()))
    job.learn(tmp_path / "one", "cpu", 1)
    assert not adopted
    with pytest.raises(training.TrainingStopped):
        job.learn(
            tmp_path / "two", "cpu", 2, watching=nullcontext(lambda trainer: trainer.position.step == 9)
        )
    assert len(list((tmp_path / "two").glob("*.state.safetensors"))) == 2
    job.learn(tmp_path / "two", "cpu", 2, resume=True)
    training.learn(job.stages[0], tmp_path / "mask", "cpu", 2)
    assert adopted
    one, two, mask = (
        {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}
        for name in ("one", "two", "mask")
    )
    assert one == two == two | mask
