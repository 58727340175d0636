"""Choosing the scale on which a property is learned, and finding its outliers."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.experiments import Experiments, ExperimentTable
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.data.scales import LINEAR, Scale
from burgerctl.prediction.estimates import without_shifts
from burgerctl.prediction.features import Domain, Features
from burgerctl.prediction.mathematics.gaussian_process import fit_hyperparameters, leave_one_out, rows_to_fit
from burgerctl.prediction.measurements import Measurements, ResultOptions, ScaleEnds, Suspect

_KERNEL_ROWS = 200
_KERNEL_EVALUATIONS = 15
_FENCE = 2.0
"""The first fit leaves out values that lie this many interquartile ranges beyond the quartiles."""
_LEFT_OUT = 1e6
"""A row with this noise variance has no effect on the others."""
_SUSPECT = 4.0
_GROSS = 6.0
_GAP = 2.0
_DEGREES_OF_FREEDOM = 4
_MIN_ROWS = 6
_MIN_LEVELS = 5
_FEW_LEVELS = 12
_MIN_RATIO = 4
"""Over a smaller ratio of the largest value to the smallest, a logarithm is nearly a straight line."""
_MARGIN = 2.0
_MARGIN_A_ROW = 0.1
"""Another scale must pass the linear one's log likelihood by the first, and by the second for each row."""
_NINETY_PERCENT = 1.645
_MAX_OVERSHOOT = 2.5
"""A scale is not chosen if it often predicts intervals that reach so many times the largest result."""
_TYPO_FACTORS = (0.1, 10, 0.01, 100, 0.001, 1000, -1)
_AGREEMENT = 3.0
_PRECISE = 0.25
"""A prediction with a larger relative error would agree with the tenth of nearly any value."""
_ROUGH, _FAR = 0.5, 3.5
"""A rough prediction is evidence enough against a value that is this many times the largest of the others."""
_PLACEHOLDER = re.compile(r"-?9{3,}(\.9+)?|-99?|-1")
_PLACEHOLDER_GAP = 8
"""A repeated value that is so many times the next largest stands for something else."""
_CAP = 1.5
"""A result that is kept counts as at least this many ranges of the others beyond them, and not as more."""


class Residuals(NamedTuple):
    """What the other rows predict for each one, and the standard deviation of that prediction's error."""

    values: Floats
    means: Floats
    stds: Floats

    def z(self, values: Floats | None = None) -> Floats:
        """The errors of these values, or else of the measured ones, in standard deviations."""
        return np.abs((self.values if values is None else values) - self.means) / self.stds

    def log_densities(self) -> Floats:
        """The log predictive density of each value under Student's t, up to a constant."""
        tail = np.log1p(self.z() ** 2 / _DEGREES_OF_FREEDOM)
        return -np.log(self.stds) - (_DEGREES_OF_FREEDOM + 1) / 2 * tail

    def outliers(self) -> Bools:
        """The few rows whose errors are gross, and twice as large as any other's.

        Errors that only have heavy tails show no such gap.
        """
        z = self.z()
        largest = np.sort(z)[::-1][: 2 + len(z) // 10]
        (gaps,) = np.nonzero(largest[:-1] > np.maximum(_GROSS, _GAP * largest[1:]))
        return z >= largest[gaps[-1]] if len(gaps) else np.zeros(len(z), bool)


def _residuals(x: Floats, values: Floats, groups: Ints, noise: Floats, is_left_out: Bools) -> Residuals:
    """`noise` is each value's known variance. The standard deviations are scaled to fit the usual error."""
    kept = np.flatnonzero(~is_left_out)
    centre, spread = values[kept].mean(), values[kept].std()
    y = np.where(is_left_out, 0, values - centre) / spread
    known = noise / spread**2
    subset = kept[rows_to_fit(groups[kept], _KERNEL_ROWS, np.random.default_rng(0))]
    kernel, _ = fit_hyperparameters(x[subset], y[subset], groups[subset], _KERNEL_EVALUATIONS, known[subset])
    means, variances = leave_one_out(kernel, x, y, groups, np.where(is_left_out, _LEFT_OUT, known))
    stds = np.sqrt(variances + known)
    usual_error = np.quantile(np.abs(y - means)[kept] / stds[kept], 0.68)
    factor = np.sqrt((len(kept) * usual_error**2 + 4) / (len(kept) + 4))
    return Residuals(values, centre + spread * means, spread * factor * stds)


def robust_residuals(x: Floats, values: Floats, groups: Ints, noise: Floats) -> Residuals:
    """Fit without the extreme values, and then again without only the rows that the fit cannot explain."""
    low, high = np.quantile(values, [0.25, 0.75])
    is_left_out = np.abs(values - (low + high) / 2) > (_FENCE + 0.5) * (high - low)
    if np.ptp(values[~is_left_out]) == 0:
        is_left_out[:] = False
    for _ in range(3):
        residuals = _residuals(x, values, groups, noise, is_left_out)
        z = residuals.z()
        # A gross error raises its neighbours' residuals too, so only the largest are left out at a time.
        is_suspect = z > np.where(is_left_out, _SUSPECT, max(_SUSPECT, 0.6 * z[~is_left_out].max()))
        if np.array_equal(is_suspect, is_left_out) or len(np.unique(values[~is_suspect])) < 3:
            break
        is_left_out = is_suspect
    return residuals


def _offset(values: Floats) -> float:
    return float(values[values > 0].min() / 2) if (values <= 0).any() else 0.0


def _candidate_scales(values: Floats) -> Iterator[Scale]:
    """Many zeros, or many ones of a share, are a point mass that no logarithm describes."""
    yield LINEAR
    if values.min() < 0 or np.mean(values == 0) > 0.2:
        return
    positive = values[values > 0]
    if values.max() >= _MIN_RATIO * positive.min() and (
        values.all() or values.max() > 10 * np.median(values)
    ):
        yield Scale("log", _offset(values))
    if 0.8 < values.max() <= 1 and np.mean(values == 1) <= 0.2:
        yield Scale("logit", _offset(np.minimum(values, 1 - values)))


def _forced_log(measurements: Measurements) -> Scale:
    values = measurements.values
    if values.min() < 0 or not values.any():
        row = int(values.argmin())
        location = measurements.origins[row]
        raise BurgerctlError(
            f"--log needs positive results, and {quote(measurements.name)} is {values[row]:g} in {location}"
        )
    return Scale("log", _offset(values))


def _level_columns(table: ExperimentTable) -> Floats:
    """A column for each level of the blocks that have few, so that a control that shifted is no outlier."""
    few = (block for block in table.blocks if len(block.levels) <= _FEW_LEVELS)
    columns = (0.5 * (block.codes[:, None] == np.arange(len(block.levels))) for block in few)
    return np.hstack([np.zeros((len(table), 0)), *columns])


def _best_scale(exact: Measurements, scales: list[Scale], levels: Floats) -> tuple[Scale, Residuals]:
    """The scale of the highest leave-one-out likelihood, which includes the Jacobian of its transform."""
    design = Features(exact.schema).design_matrix(Experiments.of(exact.recipes))
    x = np.c_[design.kernel_inputs, levels[exact.rows]]
    fits = [
        robust_residuals(
            x, s.forward(exact.values), exact.groups, exact.variances * s.slope(exact.values) ** 2
        )
        for s in scales
    ]
    counts = ~np.all([fit.outliers() for fit in fits], 0)
    margin = _MARGIN + _MARGIN_A_ROW * len(exact)
    likelihoods = [
        (fit.log_densities() + np.log(scale.slope(exact.values)))[counts].sum()
        - (0 if scale == LINEAR else margin)
        for scale, fit in zip(scales, fits)
    ]
    for number, (scale, fit) in enumerate(zip(scales[1:], fits[1:]), 1):
        highs = scale.inverse(fit.means + _NINETY_PERCENT * fit.stds)
        if np.quantile(highs, 0.95) > _MAX_OVERSHOOT * exact.values.max():
            likelihoods[number] = -np.inf
    best = int(np.argmax(likelihoods))
    return scales[best], fits[best]


def _intended(value: float, mean: float, std: float, scale: Scale, others: Floats) -> float | None:
    """The value with its decimal mark or its sign put right, if the prediction is good evidence of that."""
    corrections = value * np.array(_TYPO_FACTORS)
    errors = np.abs(scale.forward(corrections) - mean) / std
    intended = float(corrections[errors.argmin()])
    expected = scale.inverse(np.array(mean))
    if errors.min() > _AGREEMENT or not expected:
        return None
    relative_std = std / scale.slope(expected) / abs(expected)
    is_close = relative_std < _PRECISE and 0.5 < intended / expected < 2
    is_far = abs(value) > _FAR * np.abs(others).max() and others.min() <= intended <= others.max()
    return intended if is_close or (is_far and relative_std < _ROUGH) else None


def _suspects(exact: Measurements, scale: Scale, residuals: Residuals) -> dict[int, Suspect]:
    """The outliers, by their rows in the data.

    One is left out if a misplaced decimal mark or sign explains it, if it is a placeholder such as 999, or if
    it is no extreme. Any other may be a discovery. One that a repeat of its recipe confirms is not suspect.
    """
    is_outlier = residuals.outliers()
    others = exact.values[~is_outlier]
    expected = scale.inverse(residuals.means)
    suspects = {}
    for row in np.flatnonzero(is_outlier).tolist():
        value = float(exact.values[row])
        is_placeholder = bool(_PLACEHOLDER.fullmatch(f"{value:g}")) and (value > 0 or others.min() >= 0)
        is_alike = np.abs(residuals.values - residuals.values[row]) < _AGREEMENT * residuals.stds[row]
        if np.sum(is_alike & (exact.groups == exact.groups[row])) > 1 and not is_placeholder:
            continue
        intended = _intended(value, residuals.means[row], residuals.stds[row], scale, others)
        low, high = np.quantile(others, [0.05, 0.95])
        is_left_out = bool(intended is not None or is_placeholder or low < value < high)
        location = exact.origins[row]
        suspects[int(exact.rows[row])] = Suspect(location, value, float(expected[row]), intended, is_left_out)
    return suspects


def _repeated_placeholders(measurements: Measurements) -> dict[int, Suspect]:
    """The rows of one round number that several recipes share, far beyond all other results.

    They would hide each other from the search for outliers.
    """
    sizes = np.where(measurements.sides == 0, np.abs(measurements.values), 0)
    (rows,) = np.nonzero(sizes == sizes.max())
    others = np.unique(sizes[(sizes > 0) & (sizes < sizes.max())])
    is_round = re.fullmatch(r"[1-9]\.?[0-9]?0*|9+(\.9+)?", f"{sizes.max():.12g}".partition("e")[0])
    if len(set(measurements.groups[rows])) < 2 or len(others) < 3 or not is_round:
        return {}
    gap = sizes.max() / others[-1]
    if gap < max(_PLACEHOLDER_GAP, np.quantile(others, 0.9) / np.quantile(others, 0.1) / 3):
        return {}
    usual = float(np.median(np.delete(measurements.values, rows)))
    return {
        int(measurements.rows[row]): Suspect(
            measurements.origins[row], measurements.values[row], usual, None, True, len(rows)
        )
        for row in rows.tolist()
    }


def _capped(measurements: Measurements, suspect_rows: list[int]) -> Measurements:
    """Censor the kept suspects that lie so far out that they would flatten all other results."""
    scale = measurements.scale
    scaled = scale.forward(measurements.values)
    others = scaled[~np.isin(measurements.rows, suspect_rows)]
    capped = scaled.clip(others.min() - _CAP * np.ptp(others), others.max() + _CAP * np.ptp(others))
    is_capped = (capped != scaled) & (np.ptp(others) > 0)
    return replace(
        measurements,
        values=np.where(is_capped, scale.inverse(capped), measurements.values),
        sides=np.where(is_capped, np.sign(scaled - capped), measurements.sides),
    )


def _screen(
    measurements: Measurements, forced: Scale | None, levels: Floats
) -> tuple[Scale, dict[int, Suspect]]:
    exact = measurements.where(measurements.sides == 0)
    if len(exact) < _MIN_ROWS or len(np.unique(exact.values)) < _MIN_LEVELS:
        values = measurements.values
        spans_decades = values.min() > 0 and values.max() > 100 * values.min()
        return forced or (Scale("log") if spans_decades else LINEAR), {}
    scale, residuals = _best_scale(
        exact, [forced] if forced else list(_candidate_scales(measurements.values)), levels
    )
    return scale, _suspects(exact, scale, residuals)


def _without_outliers(measurements: Measurements, options: ResultOptions, levels: Floats) -> Measurements:
    if placeholders := _repeated_placeholders(measurements):
        measurements = measurements.where(~np.isin(measurements.rows, list(placeholders))).with_usual_bounds()
    forced = _forced_log(measurements) if options.is_logged(measurements.name) else None
    scale, suspects = _screen(measurements, forced, levels)
    if left_out := {row: suspect for row, suspect in suspects.items() if suspect.is_left_out}:
        # An outlier may have decided the scale, or hidden a smaller one.
        measurements = measurements.where(~np.isin(measurements.rows, list(left_out))).with_usual_bounds()
        scale, suspects = _screen(measurements, forced, levels)
        is_left_out = np.isin(measurements.rows, [row for row, s in suspects.items() if s.is_left_out])
        measurements = measurements.where(~is_left_out)
        suspects |= left_out
    in_order = tuple(suspect for _, suspect in sorted((suspects | placeholders).items()))
    return _capped(replace(measurements, scale=scale, suspects=in_order), list(suspects))


def _within_ends(measurements: Measurements, ends: ScaleEnds) -> Measurements:
    values = measurements.values
    if (is_outside := (values < ends.low) | (values > ends.high)).any():
        row = int(is_outside.argmax())
        raise BurgerctlError(
            f"{measurements.origins[row]}: {measurements.name} is {values[row]:g}, "
            f"outside its --range of {ends.low:g} to {ends.high:g}"
        )
    return replace(measurements, bounds=(ends.low, ends.high))


def screened(
    table: ExperimentTable, name: str, options: ResultOptions = ResultOptions(), domain: Domain | None = None
) -> Measurements:
    """A property's measurements on their best scale, without outliers or the shifts between blocks."""
    measurements = Measurements.of(table, name, domain)
    if (ends := options.ends_of(name)) is not None:
        measurements = _within_ends(measurements, ends)
    if (column := table.schema.column(name)) and column.grades:
        measurements = replace(measurements, bounds=(1, len(column.grades)), grades=column.grades)
    elif not (measurements.why_unlearnable or measurements.is_pass_or_fail):
        measurements = _without_outliers(measurements, options, _level_columns(table))
        measurements = measurements if ends is None else _within_ends(measurements, ends)
    has_spread = len(measurements) > 0 and 0 < np.ptp(measurements.values) < 1e100
    if not has_spread or measurements.is_pass_or_fail:
        return measurements
    return without_shifts(measurements, table.blocks)
