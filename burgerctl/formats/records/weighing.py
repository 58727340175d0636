"""The weights of recipes that are scaled to the size of a batch, for --scale-to and --total."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import require_positive, significant, tidied, with_unit
from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import Vocabulary
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Recipes, offsets_of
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
    def parse(cls, given: str | float, flag: str = "--scale-to") -> "BatchSize":
        number, unit = re.split(r"\s*(?=[^\W\d]*$)", str(given).strip(), maxsplit=1)
        if not number or limits.amount_fault(total := parse_number(number, flag)):
            raise UsageError(f"{flag} takes the size of a batch, such as 750 or 750g, not {quote(given)}")
        if unit and not known_unit(unit):
            raise UsageError(f"{flag} has the unknown unit {quote(unit)}")
        if unit and unit_named(unit).kind not in ("mass", "volume", "moles"):
            raise UsageError(f"{flag} takes a mass, a volume or moles, and {quote(unit)} is none")
        return cls(total, unit)

    def __str__(self) -> str:
        return f"{self.total:g} {self.unit}".strip()


class WeighingTable(NamedTuple):
    """`decimals` are the fewest that a column shows, by its position. A row that has `total` is a sum."""

    title: str
    header: list[str]
    rows: list[list[str | float | None]]
    decimals: Mapping[int, int] = {}


def with_balance(given: Recipes, converted: Recipes, total: float) -> Recipes:
    """Where the `given` percentages became part of a batch of this size, add the rest as an ingredient."""
    are_shares = np.zeros(len(given), bool)
    for unit, rows in units_by_row(given).items():
        are_shares |= rows & (unit_named(unit).kind == "share")
    balances = tidied(total - converted.sum_rows(converted.amounts))
    is_partial = are_shares & (balances > _ROUNDING * total)
    if not is_partial.any():
        return converted
    vocabulary = Vocabulary(converted.names)
    name = BALANCE
    while vocabulary.add(name) < len(converted.names):
        name = f"further {name}"
    ends = converted.offsets[1:][is_partial]
    extended = replace(
        converted,
        names=vocabulary.frozen(),
        offsets=offsets_of(converted.sizes + is_partial),
        indices=np.insert(converted.indices, ends, len(converted.names)),
        amounts=np.insert(converted.amounts, ends, balances[is_partial]),
    )
    return extended.with_keys(converted)


def weighed(recipes: Recipes, unit: str, total: float) -> Recipes:
    """Batches of this size, in a unit of quantity. Percentages are shares of 100, and may leave a balance."""
    require_positive(recipes)
    whole = with_balance(recipes, UnitConverter(unit, total)(recipes), total)
    amounts = whole.amounts * total / whole.sum_rows(whole.amounts)[whole.rows]
    return with_unit(replace(whole, amounts=amounts).with_keys(whole), unit or None)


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


def _batches(recipes: Recipes, size: BatchSize) -> tuple[Recipes, str]:
    """The weights, and words for the batch. Concentrations are those of a batch that is given by volume."""
    own, wanted = unit_named(next(iter(recipes.units()), "")), unit_named(size.unit)
    if own.denominator == wanted.kind == "volume":
        in_grams = UnitConverter(f"g/{wanted}")(recipes)
        return in_grams.with_amounts(in_grams.amounts * size.total), f", in g, for batches of {size}"
    size = size._replace(unit=_batch_unit(recipes, size))
    return weighed(recipes, size.unit, size.total), f" for batches of {size}"


def weighing_table(recipes: Recipes, size: BatchSize, unit: str) -> WeighingTable:
    """A row for each run, with its weights, their total and its settings.

    `unit` is that of recipes that name none, either in their records or in their ingredients' names.
    """
    if not recipes.sizes.all():
        raise UsageError("--scale-to needs ingredients, and some of these runs have only settings")
    names = tuple(recipes.used_names())
    unlabelled = [quote(name) for name, label in zip(names, labels_of(names)) if label is None]
    if not recipes.units() and len(unlabelled) == len(names):
        recipes = with_unit(recipes, unit or None)
    elif not recipes.units() and unlabelled:
        raise BurgerctlError(f"--scale-to needs a unit for {listing(unlabelled, 4)}, as the others have one")
    batches, words = _batches(with_stated_unit(recipes), size)
    used = np.flatnonzero(batches.counts())
    weights = batches.dense(significant(batches.amounts, DIGITS))[:, used]
    totals = significant(batches.sum_rows(batches.amounts), DIGITS).tolist()
    settings = recipes.setting_names()
    of_settings = list(zip(*map(recipes.setting_values, settings))) or [()] * len(recipes)
    rows: list[list[str | float | None]] = [
        [record.get("id"), *(weight or None for weight in row), total, *values]
        for record, row, total, values in zip(recipes, weights.tolist(), totals, of_settings)
    ]
    headers = (batches.names[index] for index in used)
    shorts = [parse_title(name).short if parse_title(name).unit else name for name in headers]
    return WeighingTable(f"What to weigh out{words}", ["id", *shorts, "total", *settings], rows)
