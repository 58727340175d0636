"""What a table's columns of replicates and errors say of a result's noise."""

import numpy as np

from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.formats.tables.cells.auxiliary import auxiliaries_of

_USUAL_REPLICATES = 3
"""A standard deviation that comes without its replicates is taken to be of this many."""


def _described_by(recipes: Recipes, name: str) -> dict[str, list[str]]:
    """The auxiliary properties of this one, by their kind. A plain `sd` describes the result before it."""
    names = recipes.property_names()
    auxiliaries = auxiliaries_of(names, [name])
    by_kind: dict[str, list[str]] = {}
    latest_result = ""
    for other in names:
        if (auxiliary := auxiliaries.get(other)) is None:
            latest_result = other
            continue
        result = auxiliary.of or (name if auxiliary.kind == "replicate" else latest_result)
        if fold(result) == fold(name):
            by_kind.setdefault(auxiliary.kind, []).append(other)
    return by_kind


def _from_replicates(values: Floats, table: Floats) -> Floats:
    """The variance of each row's mean. It is unknown unless the values are the replicates' means."""
    counts = np.maximum((~np.isnan(table)).sum(1), 1)
    means = np.nansum(table, 1) / counts
    squares = np.nansum((table - means[:, None]) ** 2, 1)
    variances = np.where(counts > 1, squares / np.maximum(counts - 1, 1) / counts, np.nan)
    comparable = (counts > 1) & ~np.isnan(values)
    agrees = np.abs(values - means) <= np.sqrt(squares) + 0.01 * np.abs(values)
    return variances if 2 * agrees[comparable].sum() > comparable.sum() else np.full(len(values), np.nan)


def known_variances(recipes: Recipes, name: str) -> Floats:
    """The variance of each row's measurement error, or zeros if the table says nothing of it.

    A few replicates give a rough estimate, so each row's is averaged with the usual one.
    """
    columns = {
        kind: np.column_stack([recipes.property_values(other).clip(-1e100, 1e100) for other in names])
        for kind, names in _described_by(recipes, name).items()
    }
    variances = np.full(len(recipes), np.nan)
    if "replicate" in columns:
        variances = _from_replicates(recipes.property_values(name), columns["replicate"])
    for kind, count in (("sem", 1), ("sd", _USUAL_REPLICATES)):
        if kind in columns:
            variances = np.where(np.isnan(variances), columns[kind][:, 0] ** 2 / count, variances)
    if np.isnan(variances).all():
        return np.zeros(len(recipes))
    usual = np.nanmedian(variances)
    return (np.where(np.isnan(variances), usual, variances) + usual) / 2
