import os
import random
import re
import resource
import signal
import time
from pathlib import Path
from unittest import mock

import pytest

from burgerctl.cli.terminal import signals
from burgerctl.formats.stored import output
from tests import corpora
from tests.driver import burgerctl, lines, refusal, rough_calibration, spawn
from tests.forking import eager

SAMPLE = ["sample", "--n", "2e5", "--threads", 1, "--resume"]


def wait_for(condition, process):
    while not condition():
        assert process.is_alive(), process.log.read_text()
        time.sleep(0.002)


def size(name):
    try:
        return os.path.getsize(name)
    except FileNotFoundError:
        return 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.jsonl", "out.safetensors", "out.jsonl.zst"])
def test_sampling_survives_kills_at_seeded_moments(name):
    burgerctl(*SAMPLE, "--seed", 7, "-o", f"whole-{name}")
    moments = sorted(random.Random(name).sample(range(5, 70), 3))
    for moment, number in zip(moments, [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL]):
        with eager(*SAMPLE, "--seed", 7, "-o", name) as process:
            goal = max(size(f".{name}.partial") + 1, moment * size(f"whole-{name}") // 100)
            wait_for(lambda goal=goal: size(f".{name}.partial") >= goal, process)
            os.kill(process.pid, number)
        assert not Path(name).exists()
    assert "another seed" in refusal(*SAMPLE, "--seed", 8, "-o", name, status=1)
    assert "another brief" in refusal(*SAMPLE, "--seed", 7, "--with", "egg", "-o", name, status=1)
    assert "another model" in refusal(*SAMPLE, "--seed", 7, "--model", "burger-paper", "-o", name, status=1)
    assert re.search("resuming .* after [1-9]", burgerctl(*SAMPLE, "-o", name).err)
    assert Path(name).read_bytes() == Path(f"whole-{name}").read_bytes()
    assert sorted(os.listdir()) == [name, f"whole-{name}"]


@pytest.mark.slow
def test_a_full_disk_keeps_the_older_file_and_the_work():
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    Path("out.jsonl").write_text("older")
    with spawn(*SAMPLE, "--seed", 7, "-o", "out.jsonl", preexec_fn=small_disk) as process:
        assert b"error: cannot write out.jsonl" in process.stderr.read()
    assert process.returncode == 1
    assert Path("out.jsonl").read_text() == "older"
    assert "resuming" in burgerctl(*SAMPLE, "--seed", 7, "-o", "out.jsonl").err
    assert Path("out.jsonl").read_bytes() == burgerctl("sample", "--n", "2e5", "--seed", 7).out


@pytest.mark.slow
def test_a_second_writer_is_stopped_and_an_interrupted_one_leaves_nothing():
    with eager("sample", "--n", "1e8", "--seed", 1, "--threads", 1, "-o", "out.jsonl") as process:
        try:
            wait_for(lambda: size(".out.jsonl.partial"), process)
            assert "another process is writing" in refusal("sample", "-o", "out.jsonl", status=1)
            burgerctl("sample", "-o", "other.jsonl")
        finally:
            process.terminate()
    assert os.listdir() == ["other.jsonl"]


@pytest.mark.slow
@rough_calibration()
@pytest.mark.parametrize("stage", ["mask", "score"])
def test_training_survives_signals_and_kills(stage):
    Path("data.jsonl").write_bytes(lines(corpora.glazes(60)))
    train, state = (
        [f"train-{stage}", "data.jsonl", "--steps", 600, "--resume"],
        Path(f"m/{stage}.state.safetensors"),
    )
    burgerctl(*train, "--seed", 2, "-o", "whole")

    def saved():
        return state.stat().st_mtime_ns if state.exists() else None

    for number in (signal.SIGUSR1, signal.SIGKILL, signal.SIGTERM):
        before = saved()
        with eager(*train, "--seed", 2, "-o", "m") as process:
            wait_for(lambda before=before: saved() != before, process)
            os.kill(process.pid, number)
            process.join()
            assert ("--resume goes on" in process.log.read_text()) == (number != signal.SIGKILL)
        assert process.exitcode != 0
    assert "another seed" in refusal(*train, "--seed", 3, "-o", "m", status=1)
    assert "resuming at step" in burgerctl(*train, "-o", "m").err
    assert Path(f"m/{stage}.safetensors").read_bytes() == Path(f"whole/{stage}.safetensors").read_bytes()
    assert os.listdir("m") == [f"{stage}.safetensors"]
    assert "already trained" in burgerctl(*train, "-o", "m").err


@pytest.fixture(params=["attributes", "none"])
def elsewhere(request, monkeypatch):
    """Call it to move to another kind of machine."""
    if request.param == "none":
        monkeypatch.delattr(os, "setxattr", raising=False)
    other = property(
        lambda model: {"model": model.hash, "device": "cuda", "precision": "bfloat16", "torch build": "9"}
    )
    return lambda: monkeypatch.setattr("burgerctl.models.model.Model.fingerprint", other)


def test_a_finished_shard_is_finished_anywhere_until_it_is_touched(elsewhere):
    command = "sample", "--n", 50, "--seed", 7, "--shard", "1/2", "-o", "out.jsonl", "--resume"
    burgerctl(*command)
    whole = Path("out.jsonl").read_bytes()
    elsewhere()
    assert "already complete" in burgerctl(*command).err
    assert "another seed" in refusal(*command, "--seed", 8, status=1)
    Path("out.jsonl").write_bytes(whole[:-9])
    assert "already complete" not in burgerctl(*command).err
    assert Path("out.jsonl").read_bytes() == whole


def test_an_unfinished_shard_starts_again_on_another_kind_of_machine_and_says_so(elsewhere):
    command = "sample", "--n", 50, "--seed", 7, "-o", "out.jsonl", "--resume"
    with mock.patch(
        "burgerctl.formats.stored.output.publish", side_effect=[mock.DEFAULT, OSError], wraps=output.publish
    ):
        refusal(*command, status=1)
    elsewhere()
    assert "starting out.jsonl again: it was begun with another device, precision" in burgerctl(*command).err
    assert Path("out.jsonl").read_bytes() == burgerctl(*command[:5]).out


def test_a_second_signal_does_not_cut_the_saving_short():
    saved = []

    def work():
        try:
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            saved.append(True)

    with pytest.raises(signals.Interrupted), signals.raising():
        work()
    assert saved
