"""The options that choose a process. This module needs no torch, so that a wrong call is refused at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from burgerctl.data.errors import UsageError, refuse
from burgerctl.data.numbers import checked_count

if TYPE_CHECKING:
    from burgerctl.formats.sources import DataSource

_DEFAULT_TRAJECTORIES = 10
_DEFAULT_FOR_STATISTICS = 1000


@dataclass(frozen=True)
class ProcessOptions:
    """The process of a `model`, or else the exact one on `data`. None stands for the paper's example."""

    space: str | None
    beta_end: float | None
    steps: int | None
    time: float | None
    data: "DataSource | None"
    scales: Mapping[str, float]
    model: str | Path | None


@dataclass(frozen=True)
class TrajectoryOptions:
    """How far the trajectories of `forward` or `reverse` go, and what is given of them."""

    beta: float | None
    level: float | None
    n: int | str | None
    path: bool
    exact: bool
    entropy: bool

    def check(self, process: ProcessOptions) -> None:
        """Refuse a level out of range, and options that do not go together."""
        if self.level is not None and not 0 <= self.level <= 1:
            raise UsageError(f"--level takes a share from 0 to 1, not {self.level:g}")
        if self.exact:
            reason = "does not go with --exact, which samples nothing"
            refuse(reason, model=process.model, n=self.n, entropy=self.entropy)
        if process.model is not None:
            refuse("is set by the model", beta=self.beta, beta_end=process.beta_end, time=process.time)
            refuse("is set by the model", data=process.data, scale=process.scales or None)

    def count(self, *, has_starts: bool, has_plot: bool) -> int | None:
        """The number of trajectories, or None for one from each record."""
        if self.n is not None:
            return checked_count(self.n, "--n")
        if has_starts and not self.exact:
            return None
        return _DEFAULT_FOR_STATISTICS if has_plot or self.entropy else _DEFAULT_TRAJECTORIES
