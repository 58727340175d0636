"""Inputs that follow another: a dose its catalyst, a temperature the oven, or a gas its route."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import listing
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.engine.settings.links import find_links
from burgerctl.laws.patterns import is_unbroken

_SIGNIFICANCE = 0.01
_MAX_INPUTS = 200


@dataclass(frozen=True)
class Switch:
    """The `target` is `off_value`, 0 or NaN, just where the `cause` has one of the `off_levels`.

    Both are places among the ingredients and then the settings. `on_values` are the target's others in the
    data.
    """

    text: str
    cause: int
    off_levels: Floats
    target: int
    off_value: float
    on_values: Floats

    def _states(self, amounts: Floats, codes: Floats) -> tuple[Bools, Bools]:
        inputs = np.column_stack([amounts, codes])
        values = inputs[:, self.target]
        return np.isin(inputs[:, self.cause], self.off_levels), np.isnan(values) | (values == self.off_value)

    def holds(self, recipes: Recipes, codes: Floats) -> Bools:
        should_be_off, is_off = self._states(recipes.dense(), codes)
        return np.asarray(should_be_off == is_off)

    def impose(self, amounts: Floats, codes: Floats, rng: Generator) -> None:
        """Change the target in place."""
        should_be_off, is_off = self._states(amounts, codes)
        width = amounts.shape[1]
        column = amounts[:, self.target] if self.target < width else codes[:, self.target - width]
        column[should_be_off] = self.off_value
        (rows,) = np.nonzero(is_off & ~should_be_off)
        column[rows] = rng.choice(self.on_values, len(rows))


@dataclass(frozen=True)
class Pairing:
    """The category of the setting `cause` decides that of `target`. Categories that are new are free.

    `partners` holds the target's code for each of the cause's, or NaN.
    """

    text: str
    cause: int
    target: int
    partners: Floats

    def _wanted(self, codes: Floats) -> Floats:
        causes, targets = codes[:, self.cause], codes[:, self.target]
        wanted = np.append(self.partners, np.nan)[np.nan_to_num(causes, nan=-1).astype(int)]
        return np.where(np.isin(targets, self.partners), wanted, np.nan)

    def holds(self, recipes: Recipes, codes: Floats) -> Bools:
        wanted = self._wanted(codes)
        return np.asarray(np.isnan(wanted) | (wanted == codes[:, self.target]))

    def impose(self, amounts: Floats, codes: Floats, rng: Generator) -> None:
        """Change the target in place."""
        wanted = self._wanted(codes)
        np.copyto(codes[:, self.target], wanted, where=~np.isnan(wanted))


Dependency = Switch | Pairing


def _pairings(examples: Experiments) -> Iterator[Pairing]:
    """Of a table's links, a search keeps only those that leave no choice, since it must try what is new."""
    settings = examples.settings
    places = [place for place, setting in enumerate(settings) if setting.categories]
    codes = examples.codes[:, places]
    for pair in find_links([settings[place] for place in places], codes).pairs:
        known = codes[:, pair][~np.isnan(codes[:, pair]).any(1)]
        met = np.unique(known, axis=0).T
        for side in (0, 1):
            if len(np.unique(met[side])) == len(met[side]):
                cause, target = places[pair[side]], places[pair[1 - side]]
                partners = np.full(len(settings[cause].categories), np.nan)
                partners[met[side].astype(int)] = met[1 - side]
                text = f"the pattern of one {settings[target].name} for each {settings[cause].name}"
                yield Pairing(text, cause, target, partners)
                break


def _off_levels(cause: Floats, is_off: Bools, has_categories: bool) -> Floats:
    if not has_categories:
        return np.zeros(1)
    return np.array(
        [level for level in np.unique(cause[~np.isnan(cause)]) if is_off[cause == level].mean() > 0.5]
    )


def _switches(examples: Experiments) -> Iterator[Switch]:
    """A cause is a setting's category, or the absence of an ingredient, which a setting then follows.

    The two must agree in every row but for a typo, and be unlikely to do so by chance.
    """
    settings, width = examples.settings, len(examples.recipes.names)
    if not settings or width + len(settings) > _MAX_INPUTS:
        return
    inputs = np.column_stack([examples.recipes.dense(), examples.codes])
    names = [*examples.recipes.names, *(setting.name for setting in settings)]
    categories = [()] * width + [setting.categories for setting in settings]
    causes = [place for place in range(len(names)) if categories[place]] + list(range(width))
    targets: set[int] = set()
    for target, values in enumerate(inputs.T):
        off_value = math.nan if np.isnan(values).any() or categories[target] else 0.0
        is_off = np.isnan(values) | (values == off_value)
        rows, off_rows = len(values), int(is_off.sum())
        if not 2 <= off_rows <= rows - 2:
            continue
        for cause in causes:
            levels = _off_levels(inputs[:, cause], is_off, bool(categories[cause]))
            obeys = np.isin(inputs[:, cause], levels) == is_off
            exceptions = np.count_nonzero(~obeys)
            ways = (
                len(causes)
                * math.comb(rows, exceptions)
                * math.comb(max(1, len(categories[cause])), len(levels))
            )
            if (
                cause == target
                or cause in targets
                or max(cause, target) < width
                or not is_unbroken(obeys)
                or exceptions > off_rows / 4
                or math.log(ways) > math.log(_SIGNIFICANCE) + math.log(math.comb(rows, off_rows))
            ):
                continue
            words = [categories[cause][int(level)] for level in levels] if categories[cause] else []
            condition = f"{names[cause]} is {listing(words, 4)}" if words else f"there is no {names[cause]}"
            text = f"the pattern of no {names[target]} just where {condition}"
            targets.add(target)
            yield Switch(text, cause, levels, target, off_value, values[~is_off])
            break


def find_dependencies(examples: Experiments) -> Iterator[Dependency]:
    examples = examples.take(examples.first_occurrences())
    yield from _pairings(examples)
    yield from _switches(examples)
