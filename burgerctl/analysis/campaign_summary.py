"""A campaign as its page shows it: what was measured, what is suggested, and the models between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burgerctl.analysis.formatting import estimate, figure
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints, Record
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import Surrogate


class Outcome(NamedTuple):
    """A goal, or a result that the brief bounds. `sign` is 1 to maximise, -1 to minimise, and else 0."""

    name: str
    label: str
    sign: int
    target: float | None
    measured: Floats
    """The value of each finished experiment, or NaN."""
    estimated: Floats
    """The mean, low and high of each one's true value, of shape (3, experiments)."""
    suggested: Floats
    """The mean, low and high of each suggestion, of shape (3, suggestions)."""
    grades: tuple[str, ...] = ()

    @property
    def expected(self) -> Floats:
        """What was measured, with the estimate where nothing was."""
        return np.where(np.isnan(self.measured), self.estimated[0], self.measured)

    def describe(self, row: int) -> str:
        """The estimate of one experiment, with its interval if it is uncertain."""
        mean, low, high = self.estimated[:, row].tolist()
        return figure(mean) if low == high and not self.grades else estimate(mean, low, high, self.grades)

    def utility(self, values: Floats) -> Floats:
        return self.sign * values if self.target is None else -np.abs(values - self.target)


@dataclass(frozen=True)
class CampaignSummary:
    """The masks and the rows are those of `finished`."""

    finished: Experiments
    origins: Sequence[str]
    batch: Experiments
    unit: str
    has_failed: Bools
    meets_brief: Bools
    replicates: Ints
    chance_best: Floats
    best: Ints
    """The first row of the best experiment, or of each on the front. They meet the brief, if any does."""
    references: Ints
    """For each suggestion the nearest of the best, or nothing while there is no result."""
    goals: Sequence[Outcome]
    bounded: Sequence[Outcome]
    results: Sequence[Measurements]
    fits: Sequence[Surrogate]
    """The surrogates that were cross-validated."""
    why_no_model: str | None = None
    verdict: Sequence[str] = ()
    """The sentences of a review."""

    def record(self, row: int) -> Record:
        return self.finished.recipes[int(row)]
