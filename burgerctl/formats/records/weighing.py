"""The weights of recipes that are scaled to the size of a batch, for --scale-to and --total."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats, Recipes, offsets_of
from burgerctl.data.rescaling import require_positive, with_unit
from burgerctl.formats.records.basis import DIGITS, UnitConverter, labels_of, units_by_row, with_stated_unit
from burgerctl.formats.tables.cells.substances import are_formulas
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.units import basis_of, in_base_units, known_unit, unit_named

BALANCE = "balance"
"""The name of what percentages leave of 100."""
_ROUNDING = 0.0015
"""Rounded percentages, such as three of 33.3, may lack this share of their whole without having a balance."""


class BatchSize(NamedTuple):
    total: float
    unit: str = ""

    @classmethod
    def parse(cls, given: str | float) -> "BatchSize":
        number, unit = re.split(r"\s*(?=[^\W\d]*$)", str(given).strip(), maxsplit=1)
        if not number or limits.amount_fault(total := parse_number(number, "--scale-to")):
            raise UsageError(f"--scale-to takes the size of a batch, such as 750 or 750g, not {quote(given)}")
        if unit and not known_unit(unit):
            raise UsageError(f"--scale-to has the unknown unit {quote(unit)}")
        if unit and not in_base_units(unit_named(unit)):
            raise UsageError(f"--scale-to takes a mass, a volume or moles, and {quote(unit)} is none")
        return cls(total, unit)


class WeighingTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str | float | None]]


def _with_balance(recipes: Recipes, balances: Floats) -> Recipes:
    """Add each positive one of these amounts to its recipe, as a last ingredient."""
    rows = np.flatnonzero(balances > 0)
    if not len(rows):
        return recipes
    vocabulary = Vocabulary(recipes.names)
    name = BALANCE
    while vocabulary.add(name) < len(recipes.names):
        name = f"further {name}"
    ends = recipes.offsets[rows + 1]
    extended = replace(
        recipes,
        names=vocabulary.frozen(),
        offsets=offsets_of(recipes.sizes + (balances > 0)),
        indices=np.insert(recipes.indices, ends, len(recipes.names)),
        amounts=np.insert(recipes.amounts, ends, balances[rows]),
    )
    return extended.with_keys(recipes)


def weighed(recipes: Recipes, unit: str, total: float) -> Recipes:
    """Batches of this size, in a unit of quantity. Percentages are shares of 100, and may leave a balance."""
    require_positive(recipes)
    are_shares = np.zeros(len(recipes), bool)
    for name, rows in units_by_row(recipes).items():
        are_shares |= rows & (unit_named(name).kind == "share")
    converted = UnitConverter(unit, total)(recipes)
    sums = converted.sum_rows(converted.amounts)
    is_partial = are_shares & (sums < (1 - _ROUNDING) * total)
    amounts = converted.amounts * np.where(is_partial, 1, total / sums)[converted.rows]
    scaled = replace(converted, amounts=amounts).with_keys(converted)
    return with_unit(_with_balance(scaled, np.where(is_partial, total - sums, 0)), unit or None)


def _batch_unit(recipes: Recipes, size: BatchSize) -> str:
    """The unit of the weights. A bare number is in the recipes' own unit, if that is a quantity."""
    own = next(iter(recipes.units()), "")
    if not own and size.unit and are_formulas(recipes.used_names()):
        raise BurgerctlError(
            "--scale-to cannot tell whether these amounts are by weight or by moles; put their unit in the "
            "headers, as in `Fe (wt%)` or `Fe (at%)`, or give it with `convert --unit`"
        )
    if size.unit or not own:
        return size.unit
    unit = unit_named(own)
    if unit.kind is None or (in_base_units(unit) and not unit.denominator):
        return own
    return "ml" if basis_of(unit) == "volume" else "g"


def weighing_table(recipes: Recipes, size: BatchSize, unit: str) -> WeighingTable:
    """A row for each run, with its weights, their total and its settings. `unit` is that of the recipes."""
    if not recipes.sizes.all():
        raise UsageError("--scale-to needs ingredients, and some of these runs have only settings")
    if not unit and any(labels := labels_of(names := tuple(recipes.used_names()))) and not all(labels):
        unstated = listing([quote(name) for name, label in zip(names, labels) if label is None], 4)
        raise BurgerctlError(f"--scale-to needs a unit for {unstated}, as the other ingredients have one")
    recipes = with_stated_unit(with_unit(recipes, unit) if unit else recipes)
    batch_unit = _batch_unit(recipes, size)
    batches = weighed(recipes, batch_unit, size.total)
    weights = batches.dense(significant(batches.amounts, DIGITS))
    settings = recipes.setting_names()
    of_settings = list(zip(*map(recipes.setting_values, settings))) or [()] * len(recipes)
    rows: list[list[str | float | None]] = [
        [record.get("id"), *(weight or None for weight in row), size.total, *values]
        for record, row, values in zip(recipes, weights.tolist(), of_settings)
    ]
    title = f"What to weigh out for batches of {size.total:g} {batch_unit}".strip()
    shorts = [parse_title(name).short if parse_title(name).unit else name for name in batches.names]
    return WeighingTable(title, ["id", *shorts, "total", *settings], rows)
