"""What `stats` has to say: a survey set against a reference."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.analysis import comparison, detection, novelty
from burgerctl.analysis.formatting import METRICS
from burgerctl.analysis.sample_statistics import SampleStatistics
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import mostly_among
from burgerctl.data.recipes import Recipes
from burgerctl.data.summary import Summary
from burgerctl.data.value_summaries import NumberSummary, SettingSummary
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.stored import container
from burgerctl.formats.stored.checkpoint import model_folder, read_model
from burgerctl.formats.tables.cells.units import factor, unit_named

log = logging.getLogger(__name__)

_PAIRS = 10


@dataclass(frozen=True)
class Reference:
    """A model keeps only aggregates of its training data, so `recipes` may be missing."""

    label: str
    summary: Summary
    recipes: Recipes | None = None
    unit: str = ""

    def is_about(self, summary: Summary) -> bool:
        """Whether most of what the summary's recipes hold is known here."""
        return mostly_among(summary.names, summary.counts, self.summary.names)


def load_reference(recipes: Recipes | None, label: str, model: str | Path) -> Reference:
    if recipes is not None:
        return Reference(label, Summary.of(recipes.parts(8192)), recipes, unit_of(recipes))
    folder = model_folder(model)
    mask, score = read_model(folder)
    checkpoint = score or mask
    with container.intact(folder):
        summary = Summary.from_arrays(checkpoint.header.names, checkpoint.reference)
    return Reference(f"the training data of {model}", summary, unit=checkpoint.header.unit)


def _rounded(value: Any) -> Any:
    """To ten digits, so that the order of a sum, and thus the cut into shards, does not show.

    A mean of decimals often lies exactly on a half, so its noise is rounded off first.
    """
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(format(float(f"{value:.13g}"), ".10g")) if isinstance(value, float) else value


def _measure(measure: NumberSummary) -> dict[str, Any]:
    mean = measure.total / measure.count
    return {"count": measure.count, "mean": mean, "min": float(measure.low), "max": float(measure.high)}


def _setting(choices: SettingSummary) -> dict[str, Any]:
    found = (_measure(choices.numbers) if choices.numbers.count else {}) | {"count": choices.count}
    return found | ({"categories": choices.commonest()} if choices.categories else {})


class ComparisonReport:
    """`ours` and `theirs` are over one list of names. Without a reference `theirs` is None."""

    def __init__(
        self, survey: SampleStatistics, reference: Reference | None, holdout: Recipes | None, threads: int = 1
    ) -> None:
        if not survey.summary.recipes:
            raise BurgerctlError("the input is empty: it holds no recipes")
        self.survey, self.reference, self.holdout, self.threads = survey, reference, holdout, threads
        self.unit = survey.unit or (reference.unit if reference else "")
        if reference and reference.unit and factor(unit_named(self.unit), unit_named(reference.unit)) != 1:
            log.warning(
                "these recipes are in %s and the reference in %s, so their amounts do not compare; "
                "`convert --unit` converts them",
                *(quote(self.unit), quote(reference.unit)),
            )
        self.ours, theirs = comparison.align(survey.summary, reference.summary if reference else Summary())
        self.theirs = theirs if reference else None
        self.order = comparison.commonest(self.theirs or self.ours)
        """The reference's ingredients, commonest first."""

    @cached_property
    def comparison(self) -> dict[str, float | None]:
        """Every metric, with None for one that cannot be had from these inputs."""
        survey, lists = self.survey, self.survey.summary.lists
        found: dict[str, float | None] = dict.fromkeys(METRICS)
        found["distinct"] = len(np.unique(lists)) / len(lists)
        if self.theirs is not None:
            found |= comparison.compare_summaries(self.ours, self.theirs)
        if self.reference is not None and (known := self.reference.recipes) is not None:
            found["copy_rate"] = survey.copies / survey.summary.recipes
            found["near_copy_rate"] = novelty.near_copy_rate(survey.head, known)
            found["real_copy_rate"], found["real_near_copy_rate"] = novelty.real_rates(known, self.holdout)
        if self.holdout is not None:
            found["detection"] = detection.detection(survey.head, self.holdout, self.threads)
            if found["detection"] is None:
                log.warning("detection needs %d different recipes on each side", detection.FEWEST)
        return _rounded(found)

    def _side(self, summary: Summary) -> dict[str, Any]:
        (sizes,) = np.nonzero(summary.sizes)
        shares, amounts = comparison.prevalence(summary), comparison.mean_amounts(summary)
        return {
            "recipes": summary.recipes,
            "ingredients_per_recipe": {
                "mean": float(summary.counts.sum() / summary.recipes),
                "min": int(sizes[0]),
                "max": int(sizes[-1]),
                "histogram": {str(size): int(summary.sizes[size]) for size in sizes},
            },
            "ingredients": {
                summary.names[i]: {
                    "prevalence": float(shares[i]),
                    "mean_amount": None if summary.unweighed else float(amounts[i]),
                }
                for i in comparison.commonest(summary)
            },
        }

    def strongest_pairs(self) -> list[dict[str, Any]]:
        top = self.order[: comparison.TOP_CORRELATED]
        first, second = np.triu_indices(len(top), 1)
        ours, theirs = (comparison.pair_correlations(s, top) for s in (self.ours, self.theirs or self.ours))
        return [
            {
                "pair": [self.ours.names[top[first[k]]], self.ours.names[top[second[k]]]],
                "r": float(ours[k]),
                "reference_r": float(theirs[k]) if self.theirs else None,
            }
            for k in np.argsort(-np.abs(theirs), kind="stable")[:_PAIRS]
        ]

    def as_json(self) -> dict[str, Any]:
        reference = None
        if self.reference is not None and self.theirs is not None:
            reference = {"source": self.reference.label, **self._side(self.theirs)}
        rest = {
            "correlations": self.strongest_pairs(),
            "settings": {choices.numbers.name: _setting(choices) for choices in self.ours.settings.values()},
            "properties": {measure.name: _measure(measure) for measure in self.ours.properties.values()},
            "reference": reference,
        }
        return _rounded({"comparison": self.comparison, **self._side(self.ours), **rest})
