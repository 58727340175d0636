"""Between checkpoints and the engine's stages."""

from pathlib import Path

import torch

from burgerctl.engine.fast_mask import FastMask
from burgerctl.engine.fast_score import FastScore
from burgerctl.engine.paper_mask import PaperMask
from burgerctl.engine.paper_score import PaperScore
from burgerctl.engine.stage import Stage
from burgerctl.errors import BurgerctlError
from burgerctl.formats.checkpoint import Checkpoint, Header, StageName
from burgerctl.formats.container import Arrays

_STAGES: dict[tuple[str, str], type[Stage]] = {
    ("fast", "mask"): FastMask,
    ("fast", "score"): FastScore,
    ("paper", "mask"): PaperMask,
    ("paper", "score"): PaperScore,
}


def build_stage(name: StageName, header: Header) -> Stage:
    return _STAGES[header.method, name](header.ingredients, len(header.conditions), header.config)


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
