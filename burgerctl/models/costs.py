"""What sampling one recipe costs a model in time and in memory, estimated from its sizes."""

import math
from typing import NamedTuple

import numpy as np

from burgerctl.engine.sites.tokens import TOKENS
from burgerctl.formats.stored.checkpoint import Checkpoint

_CORE_SECONDS = 2.5e-11
"""A core's time for each multiplication in the networks, with the laws and the text counted in."""
_GPU_SPEED = {"fast": 45, "paper": 1300}
"""How many cores a GPU is worth. The fast networks are so small that its memory sets the pace."""
_GPU_BLOCK_BYTES = 2.2e9
"""The memory of a block on a GPU. Two are under way at once."""
_MAX_GPU_ROWS = 1 << 20


class RecipeCost(NamedTuple):
    """The seconds that one recipe takes on one core, and on a GPU."""

    core_seconds: float
    gpu_seconds: float


def _mean_size(mask: Checkpoint) -> float:
    return float(mask.weights["shares.prevalence"].sum()) if mask.header.method == "fast" else 0.0


def _multiplications(stage: Checkpoint, size: float) -> float:
    config, n = stage.header.config, len(stage.header.names)
    hidden = (config.layers - 1) * config.width**2
    if stage.header.method == "paper":
        return config.diffusion_steps * (hidden + 3 * n * config.width)
    if stage.stage == "mask":
        return size * (hidden + n * config.width)
    if config.sites:
        return 2 * size * (hidden + (n + TOKENS) * config.width)
    return config.diffusion_steps * (hidden + 3 * size * config.width)


def recipe_cost(mask: Checkpoint, score: Checkpoint | None) -> RecipeCost:
    """The cost of a recipe without guidance or a brief. A small model's is mostly its laws and its text."""
    size = _mean_size(mask)
    multiplications = sum(_multiplications(stage, size) for stage in (mask, score) if stage)
    core_seconds = _CORE_SECONDS * max(multiplications, 1.5e4 * size)
    return RecipeCost(core_seconds, core_seconds / _GPU_SPEED[mask.header.method])


def gpu_block_rows(mask: Checkpoint, score: Checkpoint | None) -> int:
    """The recipes in a block of a fast model on a GPU: a power of two that no card's size changes."""
    names, size = mask.header.names, _mean_size(mask)
    width = max(stage.header.config.width for stage in (mask, score) if stage)
    # The steps follow each other, so the one that needs the most decides.
    network_bytes = 12 * len(names) + 16 * width
    if score is not None and score.header.config.sites:
        network_bytes = 32 * width + 12 * TOKENS
    text_bytes = 10 * size * (10 + np.mean([len(name.encode()) for name in names]))
    whitening_bytes = setting_bytes = 0
    if score is not None:
        largest = (
            np.flatnonzero(mask.weights["shares.sizes"])[-1] + (mask.weights["shares.prevalence"] == 1).sum()
        )
        linked = min(largest, np.count_nonzero(score.weights.get("whitening.places", 0)))
        whitening_bytes = 24 * int(linked) ** 2
        levels = [array.shape[1] for name, array in score.settings.items() if name.startswith("links.levels")]
        choices = [len(setting.categories) or 4 * max(levels, default=1) for setting in score.header.settings]
        setting_bytes = 64 * max(choices, default=0) + 200 * len(choices)
    row_bytes = 100 * size + max(network_bytes, text_bytes, whitening_bytes, setting_bytes)
    return min(_MAX_GPU_ROWS, 2 ** int(math.log2(_GPU_BLOCK_BYTES / row_bytes)))
