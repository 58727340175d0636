"""Converting records from the unit that they name to another."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from burgerctl.data import limits
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.recipes import Recipes
from burgerctl.data.rescaling import to_total
from burgerctl.formats.units import (
    assumption,
    conversion_problem,
    factor,
    needs_density,
    unit_named,
)

log = logging.getLogger(__name__)


class UnitConverter:
    """Converts batches of recipes to one unit. A record without a unit is taken to be in it already."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self._factors = {unit: 1.0}

    def _factor(self, unit_name: str) -> float:
        unit, target = unit_named(unit_name), unit_named(self.unit)
        if (ratio := factor(unit, target)) is not None:
            if ratio != 1 and (assumed := assumption(unit, target)):
                log.warning("%s", assumed)
            return ratio
        if needs_density(unit, target):
            raise BurgerctlError(f"a recipe in {quote(unit_name)} {conversion_problem(unit, target)}")
        log.warning(
            "%s does not convert to %s, so those amounts stay as they are", quote(unit_name), quote(self.unit)
        )
        return 1.0

    def __call__(self, batch: Recipes) -> Recipes:
        if not self.unit or batch.units() in ([], [self.unit]):
            return batch
        self._factors |= {unit: self._factor(unit) for unit in batch.units() if unit not in self._factors}
        recipe_ratios = np.array([self._factors.get(str(record.get("unit")), 1.0) for record in batch])
        ratios = recipe_ratios[batch.rows]
        amounts = np.where(ratios == 1, batch.amounts, tidied(batch.amounts * ratios))
        if ((np.abs(amounts) < limits.SMALLEST_AMOUNT) | (np.abs(amounts) > limits.LARGEST_AMOUNT)).any():
            raise BurgerctlError(f"in {quote(self.unit)}, an amount is {limits.amount_fault(0)}")
        relabelled = (record | {"unit": self.unit} if "unit" in record else record for record in batch)
        return replace(batch, amounts=amounts).with_keys(relabelled)


def rescaled(batches: Iterable[Recipes], total: float | None, unit: str | None) -> Iterator[Recipes]:
    """Apply the --total and --unit of `convert`, which change each recipe's sum and its unit."""
    converter = UnitConverter(unit or "")
    for batch in batches:
        # Shares of a volume must not pass for the grams that foods without a unit are taken to be.
        by_volume = total is not None and any(unit_named(name).kind == "volume" for name in batch.units())
        label = "parts by volume" if unit is None and by_volume else unit
        batch = converter(batch) if total is None else to_total(batch, total)
        if label is not None:
            batch = replace(batch, records=[record | {"unit": label} for record in batch])
        yield batch
