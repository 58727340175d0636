"""`train-property --report`: how well each property is predicted, and what moves it."""

from collections.abc import Iterator, Sequence

import numpy as np

from burgerctl.analysis.effects import Effect, descriptor_importances, effects
from burgerctl.analysis.formatting import TextTable, figure
from burgerctl.analysis.pages.html import document, heading, image, paragraphs, table
from burgerctl.analysis.plots import prediction
from burgerctl.data.digits import common_total
from burgerctl.data.errors import listing
from burgerctl.prediction.notes import SCALE_NAMES, describe_suspect
from burgerctl.prediction.regressor import Regressor
from burgerctl.prediction.surrogate import Surrogate, Validation

_MOST_CURVES = 12
_MOST_FAILURES = 20


def verdict(regressor: Surrogate) -> str:
    accuracy = regressor.header.accuracy
    if regressor.is_uninformative:
        return f"{regressor.name} is predicted no better than by its mean (R² {accuracy.skill:.2f})."
    if accuracy.brier is not None:
        return (
            f"The chance of {regressor.name} has a Brier score of {accuracy.brier:.3f} on {accuracy.n:,} "
            f"held-out rows, {accuracy.r2:.0%} less than one chance for all would have."
        )
    scale = regressor.header.scale.kind
    on_scale = f", and {accuracy.skill:.2f} on {SCALE_NAMES[scale]}" if scale != "linear" else ""
    fifths = ", ".join(f"{share:.0%}" for share in accuracy.coverage_by_fifth)
    by_fifth = (
        f" From the lowest fifth of the predictions to the highest, it held {fifths}." if fifths else ""
    )
    error = figure(accuracy.mae) if accuracy.error_factor is None else accuracy.mean_error
    return (
        f"{regressor.name} of a new recipe is off by {error} on average "
        f"(R² {accuracy.r2:.2f}{on_scale}), and the 90% interval held {accuracy.coverage:.0%} of "
        f"{accuracy.n:,} held-out measurements.{by_fifth}"
    )


def held_out_image(regressor: Surrogate) -> str:
    if (validation := regressor.validation) is None:
        return ""
    draw = prediction.reliability if validation.measurements.is_pass_or_fail else prediction.parity
    return image(lambda: draw(regressor.name, validation), f"Predicted against measured {regressor.name}")


def _row(effect: Effect) -> list[object]:
    lowest, highest = (effect.values[int(index)] for index in (effect.means.argmin(), effect.means.argmax()))
    return [effect.name, figure(lowest), figure(highest), effect.size]


def _failures(validation: Validation) -> Iterator[str]:
    measurements = validation.measurements
    rows = np.flatnonzero(measurements.values == 0)
    yield paragraphs(
        [f"{len(rows):,} of {len(measurements):,} experiments failed. Results are learned from the others."]
    )
    shown = rows[:_MOST_FAILURES]
    cells = [[measurements.origins[row], f"{validation.predicted[row]:.0%}"] for row in shown.tolist()]
    title = "The failed experiments" if len(shown) == len(rows) else f"The first {len(shown)} that failed"
    yield table(TextTable(title, ["", "chance of success, from the other rows"], cells))


def _descriptors(regressor: Surrogate, validation: Validation) -> Iterator[str]:
    if not isinstance(regressor, Regressor) or regressor.view is None:
        return
    accuracy = regressor.accuracy
    words = f"The descriptors make up {regressor.view.seen.weight:.0%} of a prediction."
    if accuracy.unseen_r2 is not None:
        words += (
            f" With whole ingredients held out, R² is {accuracy.unseen_r2:.2f}, and the 90% interval held "
            f"{accuracy.unseen_coverage:.0%} of the measurements."
        )
    rows = descriptor_importances(regressor, validation.measurements.recipes)[:10]
    yield paragraphs([words])
    yield table(TextTable("The descriptors that matter most", ["", "effect, in standard deviations"], rows))


def _sections(regressor: Surrogate, validation: Validation) -> Iterator[str]:
    name, measurements = regressor.name, validation.measurements
    largest_first = effects(regressor, measurements.recipes)
    sizes = TextTable(
        "What moves it most", ["", "lowest at", "highest at", "by"], [*map(_row, largest_first[:16])]
    )
    yield heading(name)
    yield paragraphs(describe_suspect(name, suspect) for suspect in measurements.distinct_suspects)
    yield '<div class="grid">' + held_out_image(regressor)
    yield (table(sizes) if largest_first else "") + "</div>"
    yield from _descriptors(regressor, validation)
    if measurements.is_success:
        yield from _failures(validation)
    if largest_first:
        others = "give way in proportion" if common_total(measurements.recipes) is not None else "stay"
        note = (
            f"Below, one ingredient or setting of measured recipes is changed while the others {others}. The "
            "line is their mean prediction, and the band holds eight in ten of their changes. These are "
            "associations in your table: ingredients that always change together share the credit."
        )
        yield paragraphs([note])
        yield image(
            lambda: prediction.curves(name, largest_first[:_MOST_CURVES], measurements.scale),
            f"What each ingredient does to {name}",
        )


def page(surrogates: Sequence[Surrogate]) -> str:
    parts = [paragraphs(map(verdict, surrogates), "verdict")]
    for surrogate in surrogates:
        if surrogate.validation is not None:
            parts += _sections(surrogate, surrogate.validation)
    headline = f"Predicting {listing([each.name for each in surrogates], 4)}"
    return document(headline, parts, "A prediction is no measurement.")
