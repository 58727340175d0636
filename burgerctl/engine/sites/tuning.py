"""Where a score stage starts when it is tuned from a base of sites."""

import numpy as np

from burgerctl.data.digits import to_total
from burgerctl.data.names import positions
from burgerctl.data.recipes import Arrays, Floats, Ints, Recipes
from burgerctl.engine.fast.reference.tuning import (
    BIAS_PRECISION,
    NEW_PRECISION,
    carry_shared,
    unit_precisions,
)
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.sites.stage import SiteScore
from burgerctl.engine.sites.tokens import ROLES, TOKENS, CountTokens
from burgerctl.engine.stage import TrainingSet
from burgerctl.laws.sites import find_sites
from burgerctl.machine.workers import stream

_ELEMENT_AXES = {"network.elements": 1, "network.element.weight": 0, "network.element.bias": 0}
_TOKEN_AXES = {"network.counts": 1, "network.gains": 0, "network.token.weight": 0, "network.token.bias": 0}
"""The arrays that have a slice for each element or each token, and the axis that those lie along."""
_TRIED_LISTS, _LENT_FORMULAS = 32, 4


def _joint_tokens(base: CountTokens, own: CountTokens) -> tuple[Floats, Ints]:
    """The values of the table's tokens, and of as many of the base's as there is room for.

    It also returns the base's token that each starts from, which is the nearest in the same role.
    """
    values, sources = np.zeros(TOKENS), np.zeros(TOKENS, np.int64)
    for role in np.unique(ROLES).tolist():
        (places,) = np.nonzero(np.equal(ROLES, role))
        wanted = dict.fromkeys([*own["values"][places].tolist(), *base["values"][places].tolist()])
        kept = np.sort([value for value in wanted if value][: len(places)])
        values[places[: len(kept)]] = kept
        sources[places[: len(kept)]] = base.nearest(kept, (role,))
    return values, sources


def _carry_counts(arrays: Arrays, base: SiteScore, recipes: Recipes, precisions: Arrays) -> None:
    """Carry the base's weights over. Only the table's own shapes are kept, so samples stay in its family.

    A new element starts as the mean of the base's.
    """
    own = CountTokens()
    own.fit(recipes, find_sites(recipes))
    arrays["tokens.shapes"][:] = own["shapes"]
    arrays["tokens.values"][:], sources = _joint_tokens(base.tokens, own)
    arrays["network.sizes"][:] = base.weights["network.sizes"]
    is_new_token = arrays["tokens.values"] != base.tokens["values"][sources]
    for name, axis in _TOKEN_AXES.items():
        arrays[name][:] = base.weights[name].take(sources, axis)
        precisions[name].swapaxes(0, axis)[is_new_token] = NEW_PRECISION
    places = np.array(positions(base.names, recipes.names))
    for name, axis in _ELEMENT_AXES.items():
        new, old = arrays[name].swapaxes(0, axis), base.weights[name].swapaxes(0, axis)
        new[:] = old.mean(0)
        new[places] = old
        precisions[name].swapaxes(0, axis)[~np.isin(np.arange(len(new)), places)] = NEW_PRECISION
    precisions["network.token.bias"][:] = BIAS_PRECISION


def _lent_blends(base: SiteScore, recipes: Recipes) -> list[Recipes]:
    """A few blends of the table's usual size for each of the base's elements that the table lacks.

    Each is one of the table's lists with that element added, and with the base's counts.
    """
    rng, parts = stream(0), []
    lists = recipes.over(base.names, drop_unknown=True)
    total = float(np.median(recipes.sum_rows(recipes.amounts)))
    for element in np.flatnonzero(lists.counts() == 0):
        masks = lists.take(rng.integers(len(lists), size=_TRIED_LISTS)).masks()
        masks[:, element] = True
        formulas = base.sample(rng, Recipes.from_masks(base.names, masks))
        declined_last = np.argsort(formulas.sum_rows(np.isnan(formulas.amounts)) > 0, kind="stable")
        formulas = formulas.take(declined_last[:_LENT_FORMULAS])
        parts.append(to_total(formulas.with_amounts(np.nan_to_num(formulas.amounts, nan=1)), total))
    return parts


def start_from_sites(base: SiteScore, stage: TrainableStage, corpus: TrainingSet) -> Arrays:
    """Give a new stage the base's knowledge, and return the relative precision of each weight's prior.

    A flow, for a table of blends, can take no weights. It only borrows the amounts of the other elements.
    """
    if stage.config.sites:
        arrays, precisions = carry_shared(base, stage, corpus)
        _carry_counts(arrays, base, corpus.recipes, precisions)
        stage.load(arrays)
        return precisions
    recipes = Recipes.join([corpus.recipes, *_lent_blends(base, corpus.recipes)])
    measured = np.resize(corpus.measured, (len(recipes), corpus.measured.shape[1]))
    inherited = base.conditions["quantiles"].T  # The table need not have the base's conditions.
    measured[:, : base.conditions.count] = np.resize(inherited, (len(recipes), base.conditions.count))
    stage.prepare(TrainingSet(recipes, measured))
    return unit_precisions(stage)
