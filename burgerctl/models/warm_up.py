"""Loading a model's kernels before any work, and compiling them on two cores where they are not cached.

A kernel that fails is then found while the whole run can still take the plain path.
"""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from burgerctl.compiled.kernel import before_compiling
from burgerctl.data.recipes import Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.stage import Stage
from burgerctl.engine.workers import stream
from burgerctl.formats.stored.checkpoint import read_checkpoint
from burgerctl.models.cpus import available_cpus
from burgerctl.models.processes import Background
from burgerctl.models.weights import load_stage


def _run(stage: Stage | None) -> None:
    if isinstance(stage, FastMask):
        stage.sample([stream(0)], 1)
    elif isinstance(stage, FastScore):
        stage.sample([stream(0)], Recipes.from_masks(stage.names, np.ones((1, len(stage.names)), bool)))


def _compile_score(folder: Path) -> None:
    """The helper's work, which leaves the score's kernels in the cache."""
    _run(load_stage(read_checkpoint(folder, "score"), folder, "cpu", "float32"))


def warm_up(mask: Stage, score: Stage | None, folder: Path) -> None:
    """If the mask's kernel must be compiled, another process compiles the score's meanwhile."""
    helpers: list[Background[None]] = []

    def start_helper() -> None:
        if score is not None and not helpers and available_cpus() > 1:
            helpers.append(stack.enter_context(Background(_compile_score, folder)))

    with ExitStack() as stack, before_compiling(start_helper):
        _run(mask)
        for helper in helpers:
            helper.is_done(seconds=None)
    _run(score)
