"""Builds the engine's stages from checkpoints, and loads their kernels. torch is imported only if needed.

A kernel that fails is then found while the whole run can still take the plain path.
"""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from burgerctl.compiled.availability import kernels_work
from burgerctl.compiled.kernel import before_compiling
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays, Recipes
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.sites.stage import SiteScore
from burgerctl.engine.stage import Stage
from burgerctl.formats.stored.checkpoint import Checkpoint, CheckpointHeader, StageName, read_checkpoint
from burgerctl.machine.hardware import available_cpus
from burgerctl.machine.processes import Background
from burgerctl.machine.workers import stream

if TYPE_CHECKING:
    from burgerctl.engine.learner import TrainableStage
    from burgerctl.engine.settings.stage import SettingsStage

StageType = TypeVar("StageType", bound=Stage)


def build_learner(name: StageName, header: CheckpointHeader) -> "TrainableStage":
    """A new stage in torch, for the header's method and with random weights."""
    from burgerctl.engine.fast.reference.mask import PlainMask
    from burgerctl.engine.fast.reference.score import PlainScore
    from burgerctl.engine.paper.mask import PaperMask
    from burgerctl.engine.paper.score import PaperScore
    from burgerctl.engine.sites.learner import SiteLearner

    classes: dict[tuple[str, str], Callable[..., TrainableStage]] = {
        ("fast", "mask"): PlainMask,
        ("fast", "score"): PlainScore,
        ("paper", "mask"): PaperMask,
        ("paper", "score"): PaperScore,
    }
    if name == "score" and header.config.sites:
        return SiteLearner(header.names, len(header.conditions), header.config)
    return classes[header.method, name](header.names, len(header.conditions), header.config)


def build_stage(
    name: StageName, header: CheckpointHeader, device: str = "cpu", precision: str = "float32"
) -> Stage:
    """The stage that samples on this device, still without its weights."""
    if name == "score" and header.config.sites:  # It samples wherever its lists are.
        return SiteScore(header.names, len(header.conditions), header.config)
    if header.method == "fast" and device == "cpu" and kernels_work():
        stage_class = FastMask if name == "mask" else FastScore
        return stage_class(header.names, len(header.conditions), header.config)
    import torch

    with torch.random.fork_rng(devices=[]):
        learner = build_learner(name, header)
    learner.place(torch.device(device), torch.bfloat16 if precision == "bfloat16" else torch.float32)
    return learner


def build_settings(header: CheckpointHeader, stage_class: Callable[..., StageType]) -> StageType:
    """A new settings network of this class, for the header's settings."""
    from burgerctl.engine.settings.stage import hyperparameters

    return stage_class(
        header.names, len(header.conditions), hyperparameters(header.config.steps), header.settings
    )


def _with_weights(stage: StageType, weights: Arrays, label: str) -> StageType:
    try:
        stage.load(weights)
    except ValueError as error:
        raise BurgerctlError(f"{label} is damaged: {error}") from None
    return stage


def load_stage(checkpoint: Checkpoint, folder: Path, device: str, precision: str) -> Stage:
    """The checkpoint's stage with its weights, ready to sample on the device."""
    stage = build_stage(checkpoint.stage, checkpoint.header, device, precision)
    return _with_weights(stage, checkpoint.weights, f"the {checkpoint.stage} file in {folder}")


def load_settings(checkpoint: Checkpoint, folder: Path) -> "SettingsStage":
    """The settings network that is stored in a score checkpoint."""
    from burgerctl.engine.settings.stage import SettingsStage

    stage = build_settings(checkpoint.header, SettingsStage)
    return _with_weights(stage, checkpoint.settings, f"the score file in {folder}")


def _run(stage: Stage | None) -> None:
    if isinstance(stage, FastMask):
        stage.sample(stream(0), 1)
    elif isinstance(stage, FastScore):
        stage.sample(stream(0), Recipes.from_masks(stage.names, np.ones((1, len(stage.names)), bool)))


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
