"""Loading a model's kernels before any work, and compiling them on two cores where they are not cached.

A kernel that fails is then found while the whole run can still take the plain path.
"""

import os
import subprocess
import sys
from contextlib import suppress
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
from burgerctl.models.weights import load_stage


def _run(stage: Stage | None) -> None:
    if isinstance(stage, FastMask):
        stage.sample([stream(0)], 1)
    elif isinstance(stage, FastScore):
        stage.sample([stream(0)], Recipes.from_masks(stage.names, np.ones((1, len(stage.names)), bool)))


def compile_score(folder: str) -> None:
    """The helper's work, which leaves the score's kernels in the cache."""
    _run(load_stage(read_checkpoint(Path(folder), "score"), Path(folder), "cpu", "float32"))


def warm_up(mask: Stage, score: Stage | None, folder: Path) -> None:
    """If the mask's kernel must be compiled, another process compiles the score's meanwhile."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start_helper() -> None:
        if score is None or helpers or available_cpus() < 2 or not sys.executable:
            return
        code = f"import sys; from {__name__} import compile_score; compile_score(sys.argv[1])"
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(
                filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
            )
        }
        silent = subprocess.DEVNULL
        with suppress(OSError):
            command = [sys.executable, "-P", "-c", code, str(folder)]
            helpers.append(
                subprocess.Popen(command, env=environment, stdin=silent, stdout=silent, stderr=silent)
            )

    try:
        with before_compiling(start_helper):
            _run(mask)
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
    _run(score)
