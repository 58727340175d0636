"""Where kernels cannot run, each command takes its plain path, and says so once."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from burgerctl.analysis import novelty
from burgerctl.compiled import availability, kernel
from burgerctl.formats.stored.journal import Journal
from burgerctl.machine.workers import stream
from burgerctl.models.model import Model
from tests.driver import COMMAND, ROOT, burgerctl, lines

NOTE = "kernels cannot run here"
FIXTURES = ROOT / "tests/fixtures/v2"


@pytest.fixture
def obstacles():
    yield availability.obstacles
    availability.obstacles.clear()


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_numbas_switches_give_the_same_ranking_and_one_note(switch):
    recipes = [{"ingredients": {"a": 1.06**i, "b": 2.0}} for i in range(40)]
    flags = "rank", "--by", "a", "--top", "3"
    done = subprocess.run(
        [*COMMAND, *flags], input=lines(recipes), env=os.environ | {switch: "1"}, capture_output=True
    )
    assert done.stdout == burgerctl(*flags, stdin=recipes).out
    assert done.stderr.count(b"\n") == 1
    assert NOTE.encode() in done.stderr


def test_denied_executable_memory_is_found_before_any_kernel_runs(monkeypatch, obstacles):
    def denied():
        raise OSError(13, "cannot allocate executable memory")

    monkeypatch.setattr("llvmlite.binding.check_jit_execution", denied)
    availability._check_system.cache_clear()
    assert not availability.kernels_work()
    assert "executable memory" in obstacles[0]


@pytest.mark.slow
def test_a_model_whose_kernel_fails_to_compile_samples_by_torch_and_restarts_an_output(
    monkeypatch, obstacles
):
    from burgerctl.engine.fast.kernels import flow

    flags = "sample", "--model", FIXTURES / "fast", "--n", 2000, "--seed", 0, "--device", "cpu"
    by_kernels = burgerctl(*flags)
    with monkeypatch.context() as stopped:
        stopped.setattr("burgerctl.formats.stored.journal._SECONDS_BETWEEN_NOTES", 0)
        append = Journal.append
        stopped.setattr(
            Journal, "append", lambda self, data, count: append(self, data, count) or (count and 1 / 0)
        )
        with pytest.raises(ZeroDivisionError):
            burgerctl(*flags, "-o", "out.jsonl", "--resume")
    monkeypatch.setattr(flow, "_flow", kernel.kernel(flow._flow.__wrapped__))
    monkeypatch.setattr(kernel, "_load_or_compile", lambda *arguments: 1 / 0)
    said = burgerctl(*flags, "-o", "out.jsonl", "--resume").err
    assert said.count(NOTE) == 1
    assert "starting out.jsonl again" in said
    assert Model(FIXTURES / "fast", "cpu").uses_torch
    assert Path("out.jsonl").read_bytes() == burgerctl(*flags).out
    counts = [
        np.mean([len(r) for r in result.recipes])
        for result in (by_kernels, burgerctl("convert", "out.jsonl"))
    ]
    assert counts[1] == pytest.approx(counts[0], rel=0.05)


def test_a_stored_predictor_needs_no_kernel(obstacles):
    flags = "predict", FIXTURES / "predicted.jsonl", "--model", FIXTURES / "predictor"
    by_kernels = burgerctl(*flags).records
    obstacles.append("a test")
    assert burgerctl(*flags).records == by_kernels


def test_the_references_give_what_the_kernels_give(burger, obstacles, monkeypatch):
    score, rng = burger.score, stream(0)
    lists = burger.mask.sample(rng, 300)
    recipes, scores = score.sample(rng, lists), rng.standard_normal(len(lists.indices))
    index = novelty.NeighbourIndex(recipes.part(0, 100))

    def results():
        return [
            *score.scores.encode(recipes, None),
            score.ties.regroup(lists, scores),
            *index.query(recipes),
            *index.query(lists)[1:],
        ]

    compiled = results()
    assert not np.array_equal(compiled[2], scores)
    obstacles.append("a test")
    monkeypatch.setattr(novelty, "_nearest", novelty._nearest_plainly)
    for ours, theirs in zip(results(), compiled, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
