"""Finding relations among columns of numbers: a constant sum, a subtotal, and dependence.

A table here has the shape (rows, columns), and for sums it has zero for a blank cell.
"""

import numpy as np

from burgerctl.data.recipes import Bools, Floats

_MAX_COLUMNS = 64
"""Runs of adjacent columns are sought among so many."""
_SIGNIFICANCE = 0.001


def _mostly(holds: Bools) -> bool:
    """Whether a relation holds in about nine rows of ten, which allows for typos or a row of totals."""
    return bool(np.count_nonzero(~holds) <= (len(holds) + 4) // 10)


def _whole(table: Floats) -> tuple[float, Bools] | None:
    """The total that some columns keep, and a mask of them. A total of 1 or 100 comes before any other.

    The candidates are two least-squares guesses, and the steadiest runs of adjacent columns.
    """
    columns = np.arange(table.shape[1])
    firsts, stops = np.triu_indices(min(len(columns), _MAX_COLUMNS) + 1, 2)
    runs = (columns >= firsts[:, None]) & (columns < stops[:, None])
    sums = table @ runs.T
    unsteadiness = np.median(np.abs(sums / np.median(sums, 0).clip(1e-100) - 1), 0)
    weights = np.linalg.lstsq(table, np.ones(len(table)), rcond=None)[0]
    guesses = [np.abs(total * weights - 1) < 0.5 for total in (1, 100)]
    wholes = []
    for parts in (*guesses, *runs[np.argsort(unsteadiness, kind="stable")[:32]]):
        sums, spreads = table[:, parts].sum(1), table[:, parts].std(0)
        median = float(np.median(sums))
        is_share = min(abs(median - 1), abs(median / 100 - 1)) < 0.02
        total = (1.0 if median < 2 else 100.0) if is_share else median
        if total <= 0 or np.isin(table[:, parts], (0, 1)).all() or not (is_share or len(table) >= 6):
            continue
        errors, tolerance = np.abs(sums / total - 1), 0.02 if is_share and len(table) >= 8 else 0.004
        # The sum must be steady because its parts offset each other, not because one is always near 100.
        is_offset = (
            np.median(errors) * total < 0.2 * np.linalg.norm(spreads) and np.count_nonzero(spreads) > 1
        )
        if is_offset and _mostly(errors <= tolerance):
            wholes.append(
                ((not is_share, errors.clip(max=tolerance).mean().round(9), -parts.sum()), total, parts)
            )
    return min(wholes, key=lambda whole: whole[0])[1:] if wholes else None


def constant_sum(table: Floats) -> tuple[float, Bools, Bools]:
    """The total that some columns keep, a mask of those, and a mask of the columns that would spoil it."""
    table, is_outside = table[table.any(1)], np.zeros(table.shape[1], bool)
    if min(table.shape) < 3 or (whole := _whole(table)) is None:
        return 0, is_outside, is_outside
    total, parts = whole
    errors = table[:, parts].sum(1) - total
    for column in np.flatnonzero(~parts & table.any(0)).tolist():
        rows = table[:, column] != 0
        worse = np.abs(errors[rows] + table[rows, column]) > 2 * np.abs(errors[rows]) + 1e-9 * total
        is_outside[column] = worse.mean() >= 0.8
    if is_outside.sum() > 1 and (second := _whole(table[:, is_outside])) and second[0] in (1, 100):
        is_outside[is_outside.copy()] = ~second[1]  # Solvents may sum to 100, and solutes to 100 again.
    # A column too small to spoil the sum is not shown to be a part of it either.
    return total, ~is_outside & (table.max(0) > 0.01 * total), is_outside


def adjacent_terms(table: Floats, column: int, as_mean: bool = False) -> list[int]:
    """The columns just after or just before this one whose sum or mean it is. Blank cells are NaN here."""
    table = table[np.nan_to_num(table[:, column]) != 0]
    values = table[:, column, None]
    if len(np.unique(values)) < 4:
        return []
    tolerance = np.minimum(0.02 * np.abs(values), 0.1 * values.std())
    for side in (list(range(column + 1, table.shape[1])), list(range(column - 1, -1, -1))):
        counts = (~np.isnan(table[:, side])).cumsum(1).clip(1) if as_mean else 1
        are_close = np.abs(np.nancumsum(table[:, side], 1) / counts - values) <= tolerance
        count = next((count for count, rows in enumerate(are_close.T, 1) if _mostly(rows)), 0)
        if count > 1:
            return sorted(side[:count])
    return []


def depends_on(values: Floats, inputs: Floats) -> bool:
    """Whether a linear fit to the inputs explains most of the values, and passes an F-test.

    Amounts depend on each other too. So the fit does not count if the values are a multiple of one input,
    grow with the batch, fill what the inputs leave of a volume, or are often absent, as an alternative is.
    """
    from scipy.special import fdtrc

    rows = ~np.isnan(values)
    x, y = np.nan_to_num(inputs[rows]), values[rows]
    if len(y) < 8 or not y.std() > 1e-9 * np.abs(y).max():
        return False
    steadies_total = len(x.T) > 2 and np.std(x.sum(1) + y) < 0.85 * np.std(x.sum(1))
    is_sparse = np.mean(y == 0) > 0.3 and np.mean(x == 0) > 0.1
    x, y = (x - x.mean(0)) / (x.std(0) + 1e-300), (y - y.mean()) / y.std()
    weights, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-2)
    if not rank or (freedom := len(y) - rank - 1) < 4:
        return False
    unexplained = max(float(np.mean((y - x @ weights) ** 2)), 1e-12)
    p_value = fdtrc(rank, freedom, (1 - unexplained) / rank / (unexplained / freedom))
    is_multiple = (y @ x).max() > 0.998 * len(y)
    grows_with_batch = (x.T @ x).min() > 0.5 * len(y) and (y @ x).min() > 0.5 * len(y)
    is_displaced = steadies_total or (len(weights) > 2 and (weights < 0).all())
    is_like_an_amount = is_multiple or grows_with_batch or is_displaced or is_sparse
    return bool(p_value < _SIGNIFICANCE and unexplained < 0.5 and not is_like_an_amount)
