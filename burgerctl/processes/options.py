"""The options that choose a process. This module needs no torch, so that a wrong call is refused at once."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ProcessOptions:
    """The process of a `model`, or else the exact one on `data`. None stands for the paper's example."""

    space: str | None
    beta_end: float | None
    steps: int | None
    time: float | None
    data: str | None
    scales: Mapping[str, float]
    model: str | None
