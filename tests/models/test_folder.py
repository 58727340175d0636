"""A folder holds one table's model: `train` replaces it whole, and a single part leaves nothing stale."""

import os
import shutil
import signal
from contextlib import nullcontext, suppress
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import burgerctl as api
from burgerctl.formats.stored import output, shipped
from burgerctl.formats.stored.checkpoint import model_folder
from tests.cluster.test_preemption import wait_for
from tests.driver import burgerctl, lines, refusal, rough_calibration
from tests.forking import eager

SHORT = "--steps", 20, "--seed", 1, "--threads", 1
PAINT, MORTAR = ("resin", "filler", "water"), ("sand", "lime", "water")


def table(names, seed=0):
    amounts = np.random.default_rng(seed).uniform(1, 9, (24, 3)).round(1).tolist()
    return [{"ingredients": dict(zip(names, row)), "properties": {"y": row[0]}} for row in amounts]


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.name[0] != "."}


@pytest.fixture(autouse=True)
def _roughly():
    with rough_calibration():
        yield


@pytest.fixture(scope="module")
def paint(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paint")
    with rough_calibration():
        api.train(table(PAINT), folder, properties="y", steps=20, seed=1, threads=1)
    (folder / "notes.txt").write_text("mine")
    return folder


@pytest.fixture
def old(paint):
    """The files of the folder `m`, which holds a whole model and a file of the user's."""
    return files(shutil.copytree(paint, "m"))


@pytest.mark.slow
def test_train_leaves_no_old_part_and_keeps_the_users_files(old):
    api.train(table(MORTAR), "m", steps=20, seed=1, threads=1)
    assert sorted(os.listdir("m")) == ["mask.safetensors", "notes.txt", "score.safetensors"]
    assert files("m")["notes.txt"] == old["notes.txt"]
    api.train([{"ingredients": list(MORTAR[: 2 + row % 2])} for row in range(24)], "m", steps=20, threads=1)
    assert sorted(os.listdir("m")) == ["mask.safetensors", "notes.txt"]


@pytest.mark.slow
def test_a_kill_between_the_stages_keeps_the_old_model_and_the_work(old):
    Path("mortar.jsonl").write_bytes(lines(table(MORTAR)))
    train = "train", "mortar.jsonl", "--steps", 60, "--threads", 1
    burgerctl(*train, "--seed", 2, "-o", "whole")
    with eager(*train, "--seed", 2, "-o", "m") as process:
        wait_for((output.unfinished(Path("m")) / "mask.safetensors").exists, process)
        os.kill(process.pid, signal.SIGKILL)
    assert old.items() <= files("m").items()
    assert api.load("m").ingredients == tuple(sorted(PAINT))
    assert "already trained" in burgerctl(*train, "--resume", "-o", "m").err
    assert files("m") == files("whole") | {"notes.txt": b"mine"}
    assert len(os.listdir("m")) == 3
    assert "another seed" in refusal(*train, "--seed", 3, "--resume", "-o", "m", status=1)


@pytest.mark.slow
def test_a_predictor_that_cannot_be_learned_keeps_the_old_model(old):
    with mock.patch("burgerctl.models.whole_model.learn_properties", side_effect=api.BurgerctlError("no")):
        refusal("train", "--property", "y", *SHORT, "-o", "m", stdin=table(MORTAR))
    assert files("m") == old


def test_a_replacement_that_ends_at_any_step_leaves_one_model():
    def replace(folder, names, content):
        with output.whole_model(folder) as unfinished:
            unfinished.mkdir(exist_ok=True)
            for name in names:
                (unfinished / name).write_bytes(content)

    def ending(call):
        def step(*arguments, **options):
            if next(steps) >= last:
                raise KeyboardInterrupt
            return call(*arguments, **options)

        return step

    before, after = dict.fromkeys(output.FILES, b"old"), dict.fromkeys(output.FILES[:2], b"new")
    seen = []
    for last in range(12):
        folder, steps = Path(str(last)), count()
        with mock.patch.multiple(output, keep_backup=mock.DEFAULT, locked=nullcontext):
            replace(folder, before, b"old")
            calls = {name: ending(getattr(Path, name)) for name in ("rename", "replace", "unlink")}
            with mock.patch.multiple(Path, **calls), suppress(KeyboardInterrupt):
                replace(folder, after, b"new")
            seen.append(files(model_folder(folder)))
            if seen[-1] == after:
                output.prepare(folder)
                assert files(folder) == after
    assert before in seen
    assert after in seen
    assert all(model in (before, after) for model in seen)


@pytest.mark.slow
@pytest.mark.parametrize("names", [PAINT, MORTAR])
def test_one_stage_of_another_table_sets_the_other_parts_aside(old, names):
    assert "set aside" in burgerctl("train-mask", *SHORT, "-o", "m", stdin=table(names, seed=1)).err
    now = files("m")
    for part in ("score", "property"):
        assert f"{part}.safetensors" not in now
        assert now[f"{part}.backup-1.safetensors"] == old[f"{part}.safetensors"]


@pytest.mark.slow
def test_the_parts_of_one_table_stay_in_any_order(old):
    burgerctl("train-mask", *SHORT, "-o", "m", stdin=table(PAINT))  # This one has no condition.
    assert files("m").keys() == old.keys()
    burgerctl("train-property", "--seed", 1, "-o", "m", stdin=table(PAINT, seed=1))
    for stage in ("score", "mask"):
        burgerctl(f"train-{stage}", *SHORT, "-o", "m", stdin=table(PAINT, seed=1))
    assert files("m").keys() == {*old, "mask.backup-1.safetensors"}


@pytest.mark.slow
def test_a_predictor_of_other_ingredients_does_not_join_a_model(old):
    assert "other ingredients" in refusal("train-property", "-o", "m", stdin=table(MORTAR))
    assert files("m") == old


def test_a_missing_built_in_model_is_not_called_a_file(monkeypatch):
    monkeypatch.setitem(shipped.MODELS, "compounds", Path("checkpoints/compounds"))
    assert "the built-in model compounds is missing" in refusal("sample", "--model", "compounds")
    Path("weights").touch()
    assert "weights is a file" in refusal("sample", "--model", "weights")
