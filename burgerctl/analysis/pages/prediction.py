"""`train-property --report`: how well each property is predicted, and what moves it."""

from collections.abc import Iterator, Sequence

from burgerctl.analysis.effects import Effect, effects, keeps_total
from burgerctl.analysis.formatting import TextTable, figure
from burgerctl.analysis.pages.html import document, image, paragraphs, table, text
from burgerctl.analysis.plots import prediction
from burgerctl.data.errors import listing
from burgerctl.models.prediction.regressor import Regressor, Validation

_MOST_CURVES = 12


def _verdict(regressor: Regressor) -> str:
    accuracy = regressor.header.accuracy
    if regressor.is_uninformative:
        return f"{regressor.name} is predicted no better than by its mean (R² {accuracy.r2:.2f})."
    return (
        f"{regressor.name} of a new recipe is off by {figure(accuracy.mae)} on average "
        f"(R² {accuracy.r2:.2f}), and the 90% interval held {accuracy.coverage:.0%} of "
        f"{accuracy.n:,} held-out measurements."
    )


def _row(effect: Effect) -> list[object]:
    lowest, highest = (effect.values[int(index)] for index in (effect.means.argmin(), effect.means.argmax()))
    return [effect.name, *(v if isinstance(v, str) else figure(v) for v in (lowest, highest)), effect.size]


def _sections(regressor: Regressor, validation: Validation) -> Iterator[str]:
    name = regressor.name
    largest_first = effects(regressor, validation.recipes)
    sizes = TextTable(
        "What moves it most", ["", "lowest at", "highest at", "by"], [*map(_row, largest_first[:16])]
    )
    yield f'<h2>{text(name)}</h2><div class="grid">'
    yield image(lambda: prediction.parity(name, validation), f"Predicted against measured {name}")
    yield (table(sizes) if largest_first else "") + "</div>"
    if largest_first:
        others = "give way in proportion" if keeps_total(validation.recipes) else "stay"
        note = (
            f"Below, one ingredient or setting of measured recipes is changed while the others {others}. The "
            "line is their mean prediction, and the band holds eight in ten of their changes. These are "
            "associations in your table: ingredients that always change together share the credit."
        )
        yield paragraphs([note])
        yield image(
            lambda: prediction.curves(name, largest_first[:_MOST_CURVES]),
            f"What each ingredient does to {name}",
        )


def page(fits: Sequence[tuple[Regressor, Validation]]) -> str:
    verdicts = paragraphs((_verdict(regressor) for regressor, _ in fits), "verdict")
    headline = f"Predicting {listing([regressor.name for regressor, _ in fits], 4)}"
    parts = [verdicts, *(part for fit in fits for part in _sections(*fit))]
    return document(headline, parts, "A prediction is no measurement.")
