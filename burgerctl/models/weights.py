"""Builds the engine's stages from checkpoints. torch is imported only for a stage that needs it."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from burgerctl.compiled.availability import kernels_work
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.stage import Stage
from burgerctl.formats.stored.checkpoint import Checkpoint, CheckpointHeader, StageName

if TYPE_CHECKING:
    from burgerctl.engine.learner import TrainableStage
    from burgerctl.engine.settings.stage import SettingsStage

StageType = TypeVar("StageType", bound=Stage)


def build_learner(name: StageName, header: CheckpointHeader) -> "TrainableStage":
    """A new stage in torch, for the header's method and with random weights."""
    from burgerctl.engine.fast.plain.mask import PlainMask
    from burgerctl.engine.fast.plain.score import PlainScore
    from burgerctl.engine.paper.mask import PaperMask
    from burgerctl.engine.paper.score import PaperScore

    classes: dict[tuple[str, str], Callable[..., TrainableStage]] = {
        ("fast", "mask"): PlainMask,
        ("fast", "score"): PlainScore,
        ("paper", "mask"): PaperMask,
        ("paper", "score"): PaperScore,
    }
    return classes[header.method, name](header.names, len(header.conditions), header.config)


def build_stage(
    name: StageName, header: CheckpointHeader, device: str = "cpu", precision: str = "float32"
) -> Stage:
    """The stage that samples on this device, still without its weights."""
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
