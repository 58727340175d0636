"""The weights of recipes that are scaled to the size of a batch, for --scale-to."""

import re
from typing import NamedTuple

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import significant, tidied
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.units import known_unit

_NOT_BY_WEIGHT = re.compile(r"at|mol|vol", re.IGNORECASE)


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
        return cls(total, unit)


class WeighingTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str | float | None]]


def weighing_table(recipes: Recipes, size: BatchSize, unit: str) -> WeighingTable:
    """A row for each run, with its weights, their total and its settings. `unit` is that of the recipes."""
    amounts, sums = recipes.dense(), recipes.sum_rows(recipes.amounts)
    weights: Floats = significant(
        (amounts * size.total / np.where(sums > 0, sums, 1)[:, None]).ravel(), 5
    ).reshape(amounts.shape)
    settings = recipes.setting_names()
    of_settings = list(zip(*map(recipes.setting_values, settings))) or [()] * len(recipes)
    rows: list[list[str | float | None]] = [
        [record.get("id"), *(float(weight) or None for weight in row), total, *values]
        for record, row, total, values in zip(
            recipes, map(list, weights), significant(tidied(weights.sum(1)), 5).tolist(), of_settings
        )
    ]
    title = f"What to weigh out for batches of {size.total:g} {size.unit}".strip()
    if _NOT_BY_WEIGHT.match(unit):
        title += f" (these are scaled from {unit}, and are no masses)"
    names = [parse_title(name).short if parse_title(name).unit else name for name in recipes.names]
    return WeighingTable(title, ["id", *names, "total", *settings], rows)
