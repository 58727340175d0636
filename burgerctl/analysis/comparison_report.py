"""The results of `stats`: a sample's statistics, compared with a reference."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from burgerctl.analysis import comparison, novelty
from burgerctl.analysis.formatting import METRICS, without_noise
from burgerctl.analysis.sample_statistics import SampleStatistics
from burgerctl.brief.properties import law_for_any_element
from burgerctl.data.digits import with_unit
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.names import mostly_among
from burgerctl.data.recipes import Recipes
from burgerctl.data.summary import NumberSummary, SettingSummary, Sketch, Summary
from burgerctl.food.nutrition import are_foods, unit_of
from burgerctl.formats.conversion import FirstUnit
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.records.basis import in_atoms
from burgerctl.formats.stored import container
from burgerctl.formats.stored.checkpoint import model_folder, read_model
from burgerctl.formats.stored.elements import are_elements
from burgerctl.formats.units import factor, unit_named
from burgerctl.laws.charge_fit import find_charge_law
from burgerctl.laws.neutrality import ChargeLaw, neutral_share
from burgerctl.laws.sites import table_sites_share, whole_sites_share

log = logging.getLogger(__name__)

_REPORTED_PAIRS = 10
_REPORTED_DISTINCTIVE = 6


@dataclass(frozen=True)
class Reference:
    """What a sample is compared with.

    A model keeps only aggregates of its training data, so `recipes` may be None.
    """

    label: str
    summary: Summary
    input: ModelInput
    recipes: Recipes | None = None
    charges: ChargeLaw | None = None
    whole_sites_share: float | None = None

    @property
    def unit(self) -> str:
        return self.input.unit

    def converter(self, is_chosen: bool) -> Callable[[Recipes], Recipes]:
        """What brings batches to this reference's unit, if the user chose it or they are weighed foods.

        Any other recipes may have nothing to do with it, and only come to one unit.
        """
        first_unit = FirstUnit()

        def convert(batch: Recipes) -> Recipes:
            is_weighed = all(unit_named(unit).kind == "mass" for unit in batch.units())
            if self.unit and not is_chosen and not (is_weighed and are_foods(batch.names)):
                return first_unit(batch)
            return self.input.convert(batch if self.unit else first_unit(batch))

        return convert

    def covers(self, summary: Summary) -> bool:
        """Whether most ingredient occurrences in the summary are of ingredients that this reference knows."""
        return mostly_among(summary.names, summary.counts, self.summary.names)


def load_reference(recipes: Recipes | None, label: str, model: str | Path) -> Reference:
    """Build a reference from `recipes` if they are given, and otherwise from the model's training data."""
    if recipes is not None:
        recipes = FirstUnit()(recipes)
        law, sites_share = None, None
        if are_elements(recipes.names):
            atoms = in_atoms(recipes)
            law, sites_share = find_charge_law(atoms), table_sites_share(atoms)
        like = ModelInput.like(recipes, unit_of(recipes))
        return Reference(label, Summary.of(recipes.parts(8192)), like, recipes, law, sites_share)
    folder = model_folder(model)
    mask, score = read_model(folder)
    checkpoint = score or mask
    with container.intact(folder):
        summary = Summary.from_arrays(checkpoint.header.names, checkpoint.reference)
    label = f"the training data of {model}"
    header = checkpoint.header
    return Reference(
        label, summary, ModelInput.of(checkpoint), None, header.charges, header.whole_sites_share
    )


def _number_json(numbers: NumberSummary) -> dict[str, Any]:
    mean = numbers.total / numbers.count
    return {"count": numbers.count, "mean": mean, "min": float(numbers.low), "max": float(numbers.high)}


def _setting_json(setting: SettingSummary) -> dict[str, Any]:
    fields = (_number_json(setting.numbers) if setting.numbers.count else {}) | {"count": setting.count}
    return fields | ({"categories": setting.commonest()} if setting.categories else {})


class ComparisonReport:
    """A sample's statistics beside a reference's, and the metrics that compare them.

    `summary` and `reference_summary` are indexed by one list of names. The latter is None without a
    reference.
    """

    def __init__(
        self,
        statistics: SampleStatistics,
        reference: Reference | None,
        holdout: Recipes | None,
        threads: int = 1,
    ) -> None:
        if not statistics.summary.recipes:
            raise BurgerctlError("the input is empty: it holds no recipes")
        self.statistics = statistics
        self.reference = reference
        self.holdout = reference.input.convert(holdout) if reference and holdout else holdout
        self.threads = threads
        self.unit = statistics.unit or (reference.unit if reference else "")
        if reference and reference.unit and factor(unit_named(self.unit), unit_named(reference.unit)) != 1:
            log.warning(
                "these recipes are in %s and the reference in %s, so their amounts do not compare; "
                "`convert --unit` converts them",
                quote(self.unit),
                quote(reference.unit),
            )
        self.summary, aligned = comparison.align(
            statistics.summary, reference.summary if reference else Summary()
        )
        self.reference_summary = aligned if reference else None
        self.order = comparison.commonest(self.reference_summary or self.summary)
        """The reference's ingredients, commonest first."""

    @cached_property
    def comparison(self) -> dict[str, float | None]:
        """Every metric, with None for one that these inputs cannot give."""
        statistics = self.statistics
        hashes = statistics.summary.list_hashes
        metrics: dict[str, float | None] = dict.fromkeys(METRICS)
        metrics["distinct"] = len(np.unique(hashes)) / len(hashes)
        if self.reference_summary is not None:
            metrics |= comparison.compare_summaries(self.summary, self.reference_summary)
        if self.reference is not None and (reference_recipes := self.reference.recipes) is not None:
            metrics["copy_rate"] = statistics.copies / statistics.summary.recipes
            metrics["near_copy_rate"] = novelty.near_copy_rate(
                with_unit(statistics.head, self.unit or None), with_unit(reference_recipes, self.unit or None)
            )
            metrics["real_copy_rate"], metrics["real_near_copy_rate"] = novelty.real_rates(
                reference_recipes, self.holdout
            )
        if self.holdout is not None:
            metrics["detection"] = comparison.detection(statistics.head, self.holdout, self.threads)
            if metrics["detection"] is None:
                log.warning("detection needs %d different recipes on each side", comparison.MIN_RECIPES)
        if statistics.formulas is not None and are_elements(statistics.summary.names):
            metrics |= self._chemistry(statistics.formulas)
        return without_noise(metrics)

    def _chemistry(self, formulas: Sketch) -> dict[str, float | None]:
        """Both sides are judged by the reference's oxidation states, or else by the textbook's."""
        atoms = in_atoms(formulas.recipes, self.unit)
        law = law_for_any_element(self.reference.charges if self.reference else None)
        return {
            "neutral_share": neutral_share(law, atoms, formulas.counts),
            # A law from before version 5 has no `shares`, and left some anions out of its count.
            "real_neutral_share": law.neutral_share if law.shares else None,
            "whole_sites_share": whole_sites_share(Sketch(atoms, formulas.counts)),
            "real_whole_sites_share": self.reference.whole_sites_share if self.reference else None,
        }

    @cached_property
    def distinctive(self) -> list[dict[str, Any]]:
        """The ingredients that most set these recipes apart from the reference."""
        if self.reference_summary is None:
            return []
        shares, usual = map(comparison.prevalence, (self.summary, self.reference_summary))
        return [
            {
                "ingredient": self.summary.names[i],
                "prevalence": float(shares[i]),
                "reference_prevalence": float(usual[i]),
            }
            for i in comparison.distinctive(self.summary, self.reference_summary)[:_REPORTED_DISTINCTIVE]
        ]

    def _summary_json(self, summary: Summary) -> dict[str, Any]:
        (sizes,) = np.nonzero(summary.sizes)
        shares = comparison.prevalence(summary)
        amounts = comparison.mean_amounts(summary)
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
                    "mean_amount": None if summary.missing_amounts else float(amounts[i]),
                }
                for i in comparison.commonest(summary)
            },
        }

    def strongest_pairs(self) -> list[dict[str, Any]]:
        """Return the pairs of common ingredients that correlate most, in the reference if there is one."""
        top = self.order[: comparison.TOP_CORRELATED]
        first, second = np.triu_indices(len(top), 1)
        sample_r = comparison.pair_correlations(self.summary, top)
        reference_r = comparison.pair_correlations(self.reference_summary or self.summary, top)
        return [
            {
                "pair": [self.summary.names[top[first[k]]], self.summary.names[top[second[k]]]],
                "r": float(sample_r[k]),
                "reference_r": float(reference_r[k]) if self.reference_summary else None,
            }
            for k in np.argsort(-np.abs(reference_r), kind="stable")[:_REPORTED_PAIRS]
        ]

    def as_json(self) -> dict[str, Any]:
        """Return what `stats --json` prints."""
        reference = None
        if self.reference is not None and self.reference_summary is not None:
            reference = {"source": self.reference.label, **self._summary_json(self.reference_summary)}
        rest = {
            "correlations": self.strongest_pairs(),
            "distinctive": self.distinctive,
            "settings": {
                setting.numbers.name: _setting_json(setting) for setting in self.summary.settings.values()
            },
            "properties": {
                numbers.name: _number_json(numbers) for numbers in self.summary.properties.values()
            },
            "reference": reference,
        }
        return without_noise({"comparison": self.comparison, **self._summary_json(self.summary), **rest})
