"""Replicates and errors among the properties of records, and the means of those replicates."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burgerctl.data.errors import listing, quote
from burgerctl.data.recipes import Recipes
from burgerctl.data.results import FAILED, censoring, failed_in, failures, mark_censored, result_names
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of

log = logging.getLogger(__name__)


def principal_results(recipes: Recipes) -> list[str]:
    """The recipes' results, without their replicates and errors."""
    names = result_names(recipes)
    auxiliaries = auxiliaries_of(names, names)
    return [name for name in names if name not in auxiliaries]


def _with_mean(recipes: Recipes, name: str, replicates: Sequence[str]) -> Recipes:
    table = np.column_stack([recipes.property_values(replicate) for replicate in replicates])
    sides = np.column_stack([censoring(recipes, replicate)[1] for replicate in replicates])
    has_failed = np.any([failures(recipes, replicate) for replicate in replicates], 0)
    is_open = np.isnan(recipes.property_values(name)) & ~failures(recipes, name)
    counts = (~np.isnan(table)).sum(1)
    records = list(recipes)
    for row in np.flatnonzero(is_open & (has_failed | (counts > 0))).tolist():
        records[row] = record = dict(records[row])
        if not counts[row]:
            record[FAILED] = [*failed_in(record), name]
            continue
        mean = float(np.nanmean(table[row]))
        record["properties"] = record["properties"] | {name: mean}
        if abs(sides[row].sum()) == counts[row]:
            record["censored"] = dict(record["censored"])
            mark_censored(record, name, mean, int(np.sign(sides[row].sum())))
    if (is_open & (counts > 0)).any():
        log.info("%s is taken as the mean of %s", name, listing(list(map(quote, replicates))))
    return replace(recipes, records=records)


def with_replicate_means(recipes: Recipes, wanted: Sequence[str]) -> Recipes:
    """Where a row has a result's replicates and not the result itself, give it their mean."""
    names = result_names(recipes)
    families: dict[str, list[str]] = {}
    for name, auxiliary in auxiliaries_of(names, [*names, *wanted]).items():
        if auxiliary.kind == "replicate" and auxiliary.of:
            families.setdefault(auxiliary.of, []).append(name)
    for name, replicates in families.items():
        recipes = _with_mean(recipes, name, replicates)
    return recipes
