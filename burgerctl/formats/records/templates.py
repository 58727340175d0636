"""A template such as La2-xSrxCuO4 as a partial recipe for one model, and that model's answers to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.data.digits import is_at, significant, tidied
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.formats.records.formulas import counts_atoms
from burgerctl.formats.records.jsonl import from_records
from burgerctl.formats.stored.elements import atomic_weights
from burgerctl.formats.tables.cells.template import Template, parse_template
from burgerctl.formats.units import ATOMS, basis_of, unit_named

EXACT, ROUNDED, NEAR = 1e-6, 0.005, 0.1
"""The relative amounts by which counts may miss a template, and still be taken to fill it."""


@dataclass(frozen=True)
class PartialFormula:
    """A template for a model whose amounts are counts of atoms, or else are by weight.

    If `is_scaled`, the model's amounts are at another scale than the template's, and only their ratios hold.
    """

    text: str
    template: Template
    is_by_weight: bool
    is_scaled: bool

    @property
    def _is_given(self) -> Bools:
        return np.count_nonzero(self.template.factors, axis=1) == 0

    @property
    def has_counts(self) -> bool:
        """Whether it says more than which elements there are, as La-Sr-Cu-O does not."""
        return bool(self.template.constants.any() or self.clauses)

    @property
    def has_own_units(self) -> bool:
        """Whether it sets a scale, and another than the model's."""
        return self.is_scaled and bool(self.template.constants.any())

    @property
    def is_ratio(self) -> bool:
        """Whether it gives a scale and no count, as Nb100-xTix does. A formula of any size fills it."""
        return bool(self.template.constants.any()) and not self._is_given.any()

    @property
    def recipes(self) -> Recipes:
        """The partial recipe, with the counts that hold as they are written."""
        is_known = self._is_given & (not self.is_scaled)
        counts = [float(count) if known else None for count, known in zip(self.template.constants, is_known)]
        return from_records([{"ingredients": dict(zip(self.template.elements, counts))}])

    @property
    def clauses(self) -> list[str]:
        """The equations among the amounts that hold at any scale, whatever the unknowns are."""
        template = self.template
        rows = (
            np.column_stack([template.constants, template.factors]) * self._masses(template.elements)[:, None]
        )
        independent: list[int] = []
        clauses = []
        for row in np.argsort(~self._is_given, kind="stable").tolist():
            if np.linalg.matrix_rank(rows[[*independent, row]], rtol=1e-6) > len(independent):
                independent.append(row)
            elif self.is_scaled or not self._is_given[row]:
                weights = np.linalg.lstsq(rows[independent].T, rows[row])[0].round(9)
                terms = [*zip(independent, weights.tolist()), (row, -1.0)]
                sides = (
                    "+".join(
                        f"{abs(weight):.9f}*ingredient:{template.elements[at]}"
                        for at, weight in terms
                        if weight * sign > 0
                    )
                    for sign in (-1, 1)
                )
                clauses.append("=".join(sides))
        return clauses

    def _counts(self, recipes: Recipes) -> Floats:
        columns = [recipes.names.index(element) for element in self.template.elements]
        return recipes.dense()[:, columns] / self._masses(self.template.elements)

    def _masses(self, elements: Sequence[str]) -> Floats:
        """What one atom of each element counts for in the model's amounts."""
        return np.array([atomic_weights()[name] if self.is_by_weight else 1.0 for name in elements])

    def _fit(self, counts: Floats, may_scale: bool) -> tuple[Floats, Floats]:
        """The scale of each row, and the values of its unknowns, with the least relative squared error."""
        template = self.template
        design = np.column_stack([template.constants, template.factors]) if may_scale else template.factors
        targets = counts if may_scale else counts - template.constants
        solution = np.einsum("rue,re->ru", np.linalg.pinv(design / counts[:, :, None]), targets / counts)
        if not may_scale:
            return np.ones(len(counts)), solution
        scales = solution[:, 0].clip(1e-12)
        return scales, solution[:, 1:] / scales[:, None]

    def _rounded(self, values: Floats) -> Floats:
        """Round each unknown so that its largest count has four digits, and its smallest two at least."""
        template = self.template
        counts = np.abs(template.constants + values @ template.factors.T)[:, :, None]
        largest = np.where(template.factors != 0, counts, 0).max(1).clip(1e-6)
        smallest = np.where(template.factors != 0, counts, np.inf).min(1)
        steps = 10 ** np.floor(np.log10((smallest / 10).clip(largest / 1e6, largest / 1000)))
        return np.rint(values / steps) * steps

    def filled(self, recipes: Recipes, tolerance: float, may_scale: bool) -> tuple[Recipes, Bools]:
        """The nearest formulas that fill the template, in its units, and which recipes are that near."""
        template, counts = self.template, self._counts(recipes)
        is_drawn = counts.min(1) > 0
        counts = np.where(is_drawn[:, None], counts, 1.0)
        scales, values = self._fit(counts, may_scale)
        values = np.where(template.may_be_negative, values, values.clip(0))
        nearest = (template.constants + values @ template.factors.T) * scales[:, None]
        misses = np.abs(nearest / counts - 1).max(1)
        # Round counts that fill it exactly are the model's own, and stay as they are.
        is_kept = (misses <= EXACT)[:, None] & (np.abs(values - values.round(5)) < 1e-11)
        values = np.where(is_kept, values.round(5), self._rounded(values))
        filling = template.constants + values @ template.factors.T
        fits = is_drawn & (misses <= tolerance) & (filling.min(1) > 0)
        amounts = significant(recipes.dense() / scales[:, None] / self._masses(recipes.names))
        amounts[:, [recipes.names.index(element) for element in template.elements]] = filling
        entries = tidied(amounts[recipes.rows, recipes.indices])
        return recipes.with_amounts(np.where(fits[recipes.rows], entries, recipes.amounts)), fits

    def in_own_units(self, recipes: Recipes) -> Recipes:
        """Completions in the model's unit as counts of atoms in the template's."""
        counts, _ = self.filled(recipes, NEAR, may_scale=True)
        records = (record | {"unit": ATOMS.symbol} for record in recipes)
        return replace(counts, records=None).with_keys(records)


def read_template(text: str, total: float | None, unit: str = "") -> PartialFormula:
    """Read a template for a model with this total and unit.

    Counts that come near the total, as in Fe70CrxNiy, are the model's own percentages. Any others are those
    of a formula unit. So they are in a model by weight.
    """
    try:
        template = parse_template(text)
    except BurgerctlError as error:
        raise UsageError(f"{quote(text)} is no file, and as a formula it {error}") from None
    if not counts_atoms(unit):
        if basis_of(unit_named(unit)) != "mass":
            raise UsageError(f"a formula counts atoms, which do not convert to this model's {quote(unit)}")
        return PartialFormula(text, template, is_by_weight=True, is_scaled=True)
    if total is None:
        return PartialFormula(text, template, is_by_weight=False, is_scaled=False)
    size, can_grow = template.constants.sum(), (template.factors.sum(0) > 1e-6).any()
    is_in_percent = total / 4 <= size < total if can_grow else bool(is_at(size, total))
    return PartialFormula(text, template, is_by_weight=False, is_scaled=not is_in_percent)
