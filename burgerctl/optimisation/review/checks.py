"""Two checks on a decision: how earlier predictions did, and how the best recipe bears a weighing error."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from burgerctl.analysis.effects import predicted_means
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.experiments import Experiments, ExperimentTable
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats
from burgerctl.data.records.results import predicted_values, titles
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.prediction.surrogate import Surrogate

_WEIGHINGS = 400


class TrackRecord(NamedTuple):
    """Of `n` rows with a prediction and a result: the mean error, its mean size, and the share covered.

    On a log scale, the same two errors are also given as factors.
    """

    n: int
    bias: float
    mae: float
    coverage: float | None
    bias_factor: float | None = None
    error_factor: float | None = None

    @property
    def words(self) -> str:
        """What follows `the predictions were`."""
        if self.bias_factor is None:
            side = "high" if self.bias > 0 else "low"
            return f"off by {self.mae:.2g} and ran {abs(self.bias):.2g} too {side}"
        side, factor = ("high", self.bias_factor) if self.bias_factor > 1 else ("low", 1 / self.bias_factor)
        return f"off by a factor of {self.error_factor:.3g} and ran {factor:.3g} times too {side}"


def track_record(table: ExperimentTable, name: str, scale: Scale = LINEAR) -> TrackRecord | None:
    """A positive bias means that the results fell short of the predictions."""
    mean, low, high = (predicted_values(table.recipes, title) for title in titles(name))
    results = table.result(name)
    has_both = results.are_measured & (results.sides == 0) & ~np.isnan(mean)
    if not has_both.any():
        return None
    errors = (mean - results.values)[has_both]
    is_covered = ((low <= results.values) & (results.values <= high))[has_both & ~np.isnan(low + high)]
    coverage = float(is_covered.mean()) if len(is_covered) else None
    record = TrackRecord(len(errors), float(errors.mean()), float(np.abs(errors).mean()), coverage)
    measured, predicted = results.values[has_both], mean[has_both]
    # A prediction of 0 from an earlier model on a linear scale is off by no finite factor.
    if scale.kind != "log" or min(measured.min(), predicted.min()) + scale.offset <= 0:
        return record
    bias_factor = float(np.exp(np.mean(scale.forward(predicted) - scale.forward(measured))))
    return record._replace(bias_factor=bias_factor, error_factor=scale.mean_factor(measured, predicted))


class WeighingError(NamedTuple):
    """The standard deviation of each amount: a share of it, or else in the recipes' unit."""

    size: float
    is_share: bool

    @classmethod
    def parse(cls, given: str | float) -> "WeighingError":
        text = str(given).strip()
        size = parse_number(text.removesuffix("%"), "--weighing-error")
        if size < 0 or (text.endswith("%") and size > 50):
            raise UsageError(f"--weighing-error takes an amount, or a share of up to 50%, not {quote(text)}")
        return cls(size / 100, True) if text.endswith("%") else cls(size, False)

    def describe(self, unit: str) -> str:
        return f"{100 * self.size:g}%" if self.is_share else f"{self.size:g} {unit}".strip()


class Sensitivity(NamedTuple):
    """The standard deviation that the error gives a result, and the ingredient that adds most to it."""

    std: float
    ingredient: str


def sensitivity(
    surrogate: Surrogate, recipe: Experiments, error: WeighingError, keeps_total: bool, rng: Generator
) -> Sensitivity:
    """`recipe` is one experiment. Where recipes have a total, only the proportions count."""
    (amounts,) = recipe.recipes.dense()
    (present,) = np.nonzero(amounts)
    stds = error.size * amounts[present] if error.is_share else np.full(len(present), error.size)

    def predicted(normals: Floats) -> Floats:
        table = np.tile(amounts, (len(normals), 1))
        table[:, present] = (amounts[present] + stds * normals).clip(1e-3 * amounts[present])
        if keeps_total:
            table *= amounts.sum() / table.sum(1, keepdims=True)
        return predicted_means(surrogate, np.c_[table, recipe.codes.repeat(len(table), 0)], recipe)

    steps = np.eye(len(present))
    leading = present[np.abs(predicted(steps) - predicted(-steps)).argmax()]
    spread = predicted(rng.standard_normal((_WEIGHINGS, len(present)))).std()
    return Sensitivity(float(spread), recipe.recipes.names[leading])
