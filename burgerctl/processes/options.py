"""Which process to run. It needs no torch, so that a wrong call is refused at once."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ProcessOptions:
    """A `model`'s process, or else the exact one of `data`. What is None is the paper's example."""

    space: str | None
    beta_end: float | None
    steps: int | None
    time: float | None
    data: str | None
    scales: Mapping[str, float]
    model: str | None
