"""Between checkpoints and the engine's stages."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import torch

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.paper.mask import PaperMask
from burgerctl.engine.paper.score import PaperScore
from burgerctl.engine.settings import SettingsStage, hyperparameters
from burgerctl.engine.stage import Stage
from burgerctl.formats.stored.checkpoint import Checkpoint, Header, StageName

Built = TypeVar("Built", bound=Stage)
_STAGES: dict[tuple[str, str], type[Stage]] = {
    ("fast", "mask"): FastMask,
    ("fast", "score"): FastScore,
    ("paper", "mask"): PaperMask,
    ("paper", "score"): PaperScore,
}


def build_stage(name: StageName, header: Header) -> Stage:
    return _STAGES[header.method, name](header.names, len(header.conditions), header.config)


def build_settings(header: Header) -> SettingsStage:
    return SettingsStage(
        header.names, len(header.conditions), hyperparameters(header.config.steps), header.settings
    )


def _loaded(build: Callable[[], Built], weights: Arrays, label: str) -> Built:
    with torch.random.fork_rng(devices=[]):
        stage = build()
    try:
        stage.load_state_dict(to_tensors(weights))
    except RuntimeError:
        raise BurgerctlError(f"{label} is damaged: its weights do not fit its config") from None
    return stage


def load_stage(checkpoint: Checkpoint, folder: Path) -> Stage:
    label = f"the {checkpoint.stage} file in {folder}"
    return _loaded(lambda: build_stage(checkpoint.stage, checkpoint.header), checkpoint.weights, label)


def load_settings(checkpoint: Checkpoint, folder: Path) -> SettingsStage:
    return _loaded(
        lambda: build_settings(checkpoint.header), checkpoint.settings, f"the score file in {folder}"
    )


def to_tensors(arrays: Arrays) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}


def to_arrays(tensors: dict[str, torch.Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}
