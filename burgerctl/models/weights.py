"""Between checkpoints and the engine's stages."""

from pathlib import Path

import torch

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore
from burgerctl.engine.paper.mask import PaperMask
from burgerctl.engine.paper.score import PaperScore
from burgerctl.engine.stage import Stage
from burgerctl.formats.stored.checkpoint import Checkpoint, Header, StageName

_STAGES: dict[tuple[str, str], type[Stage]] = {
    ("fast", "mask"): FastMask,
    ("fast", "score"): FastScore,
    ("paper", "mask"): PaperMask,
    ("paper", "score"): PaperScore,
}


def build_stage(name: StageName, header: Header) -> Stage:
    return _STAGES[header.method, name](header.names, len(header.conditions), header.config)


def load_stage(checkpoint: Checkpoint, folder: Path) -> Stage:
    with torch.random.fork_rng(devices=[]):
        stage = build_stage(checkpoint.stage, checkpoint.header)
    try:
        stage.load_state_dict(to_tensors(checkpoint.weights))
    except RuntimeError:
        raise BurgerctlError(
            f"the {checkpoint.stage} file in {folder} is damaged: its weights do not fit its config"
        ) from None
    return stage


def to_tensors(arrays: Arrays) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}


def to_arrays(tensors: dict[str, torch.Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy() for name, tensor in tensors.items()}
