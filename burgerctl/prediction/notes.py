"""What the user is told of a property's measurements, of inputs that give it away, and of its accuracy."""

import logging
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from burgerctl.data.errors import listing, quote
from burgerctl.data.recipes import Floats
from burgerctl.formats.stored.predictor_file import Accuracy
from burgerctl.prediction.measurements import Measurements, Suspect
from burgerctl.prediction.surrogate import Surrogate

_MIN_ROWS = 6
_MAX_ROWS = 500
_MAX_COLUMNS = 8
_COPY_CORRELATION = 0.99
_MEAN_TOLERANCE = 0.05
"""The usual gap between a result and a mean that it was computed as, in its standard deviations."""
log = logging.getLogger(__name__)

_MAX_SUSPECTS = 20
_FEW_RESULTS = 10
_DEGREES_OF_RELATION = (0.75, "closely"), (0.3, "loosely"), (-np.inf, "hardly")
SCALE_NAMES = {"linear": "a linear scale", "log": "a log scale", "logit": "the scale of log odds"}


def _inputs(measurements: Measurements) -> dict[str, Floats]:
    recipes = measurements.recipes.part(0, _MAX_ROWS)
    columns = dict(zip(recipes.names, recipes.dense().T))
    for name in recipes.setting_names():
        columns[name] = np.array([x if isinstance(x, float) else 0 for x in recipes.setting_values(name)])
    return {name: column for name, column in columns.items() if np.ptp(column) > 0}


def leak(measurements: Measurements) -> str | None:
    """Words such as `the mean of 'a' and 'b'`, if the result is that or a near copy of an input."""
    values = measurements.values[:_MAX_ROWS]
    if len(np.unique(values)) < _MIN_ROWS:
        return None
    columns = _inputs(measurements)
    correlations = {name: float(np.corrcoef(column, values)[0, 1]) for name, column in columns.items()}
    nearest = sorted(columns, key=lambda name: -correlations[name])[:_MAX_COLUMNS]
    tolerance = _MEAN_TOLERANCE * values.std()
    for size in range(2, len(nearest) + 1):
        for names in combinations([name for name in columns if name in nearest], size):
            gaps = np.abs(np.mean([columns[name] for name in names], 0) - values)
            if 2 * np.count_nonzero(gaps <= tolerance) > len(gaps) and np.quantile(gaps, 0.8) <= tolerance:
                return f"the mean of {listing(list(map(quote, names)))}"
    if nearest and correlations[nearest[0]] >= _COPY_CORRELATION:
        return f"nearly a copy of {quote(nearest[0])} (correlation {correlations[nearest[0]]:.3f})"
    return None


def describe_suspect(name: str, suspect: Suspect) -> str:
    if suspect.repeats > 1:
        value = f"{suspect.value:.12g}"
        return (
            f"{suspect.location}: {name} is {value} here and in {suspect.repeats - 1} more rows, far "
            "beyond the others. "
            f"These are left out. If it marks a failure, say --failed {value}; if no result, "
            f"--missing {value}."
        )
    text = (
        f"{suspect.location}: {name} is {suspect.value:.12g}, where the other rows suggest about "
        f"{suspect.expected:.3g}. "
    )
    if suspect.intended is not None:
        text += f"It may be a typo for {suspect.intended:.6g}. "
    if suspect.is_left_out:
        return text + "It is left out; if it is right, a repeat in a second row confirms it."
    return text + "It is kept, since it may be a discovery; check it, or repeat it."


def describe_shifts(measurements: Measurements) -> Iterator[str]:
    """Name each block whose highest and lowest levels clearly differ, and each that counts as progress."""
    for block in measurements.progress:
        yield (
            f"{measurements.name} differs with the {block.name} by more than the recipes explain; no "
            "repeated recipe shows a shift, so the difference counts as real (`suggest --control` tests that)"
        )
    scale = measurements.scale
    for block, _, shifts, stds in measurements.effects:
        middle = np.median(scale.forward(measurements.values))
        used = np.unique(block.codes[block.codes >= 0])
        low, high = used[shifts[used].argmin()], used[shifts[used].argmax()]
        # The extremes of many levels differ by chance too.
        if shifts[high] - shifts[low] <= np.sqrt(2 * np.log(2 * len(used))) * (stds[high] + stds[low]):
            continue
        gap = float(np.ptp(scale.inverse(middle + shifts[[low, high]])))
        lowest, highest = (quote(block.levels[level]) for level in (low, high))
        yield (
            f"{measurements.name} shifts with the {block.name}: {lowest} reads {gap:.3g} lower than "
            f"{highest}; "
            "the results are corrected for that"
        )


def describe_relations(measurements: Measurements) -> Iterator[str]:
    """Say how closely each related campaign seems to follow the present one."""
    if measurements.baseline is None:
        return
    for label, correlation in measurements.baseline.correlations.items():
        degree = next(word for least, word in _DEGREES_OF_RELATION if correlation > least)
        caveat = ", which few results can only hint at" if len(measurements) < _FEW_RESULTS else ""
        yield (
            f"in {measurements.name}, {label} seems {degree} related: a correlation of about "
            f"{correlation:z.1f}{caveat}"
        )


def describe_accuracy(accuracy: Accuracy) -> str:
    if accuracy.brier is not None:
        return f"Brier score {accuracy.brier:.3f} and r2 {accuracy.r2:.2f}"
    on_scale = "" if accuracy.scaled_r2 is None else f" ({accuracy.scaled_r2:.2f} on its scale)"
    unseen = "" if accuracy.unseen_r2 is None else f"; r2 {accuracy.unseen_r2:.2f} with an unseen ingredient"
    error = f"mae {accuracy.mae:.3g}" if accuracy.error_factor is None else f"off by {accuracy.mean_error}"
    return f"r2 {accuracy.r2:.2f}{on_scale} and {error}{unseen}"


def report_measurements(measurements: Measurements) -> None:
    """Say which scale was chosen, and warn of suspect measurements and of inputs that leak the result."""
    name = measurements.name
    if measurements.scale.kind != "linear":
        log.info("%s is learned on %s", name, SCALE_NAMES[measurements.scale.kind])
    for shift in describe_shifts(measurements):
        log.info("%s", shift)
    for relation in describe_relations(measurements):
        log.info("%s", relation)
    suspects = measurements.distinct_suspects
    for suspect in suspects[:_MAX_SUSPECTS]:
        log.warning("%s", describe_suspect(name, suspect))
    if (more := len(suspects) - _MAX_SUSPECTS) > 0:
        log.warning("%s has %d more suspect values; `train-property --report` lists them all", name, more)
    if not measurements.why_unlearnable and (words := leak(measurements)):
        log.warning("%s is %s; if that is a result and no input, name it with --property", name, words)


def warn_if_uninformative(surrogate: Surrogate, consequence: str) -> None:
    if surrogate.is_uninformative:
        accuracy = surrogate.accuracy
        log.warning(
            "%s is predicted no better than by its mean (r2 %.2f, from %d rows), so %s",
            surrogate.name,
            accuracy.skill,
            accuracy.n,
            consequence,
        )
