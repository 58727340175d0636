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
    found = regressor.learned.accuracy
    if regressor.is_useless:
        return f"{regressor.name} is predicted no better than by its mean (R² {found.r2:.2f})."
    return (
        f"{regressor.name} of a new recipe is off by {figure(found.mae)} on average (R² {found.r2:.2f}), and "
        f"the 90% interval held {found.coverage:.0%} of {found.n:,} held-out measurements."
    )


def _row(effect: Effect) -> list[object]:
    worst, best = (effect.values[int(at)] for at in (effect.means.argmin(), effect.means.argmax()))
    return [effect.name, *(v if isinstance(v, str) else figure(v) for v in (worst, best)), effect.size]


def _parts(regressor: Regressor, validation: Validation) -> Iterator[str]:
    name, found = regressor.name, effects(regressor, validation.recipes)
    sizes = TextTable("What moves it most", ["", "lowest at", "highest at", "by"], [*map(_row, found[:16])])
    yield f'<h2>{text(name)}</h2><div class="grid">'
    yield image(lambda: prediction.parity(name, validation), f"Predicted against measured {name}")
    yield (table(sizes) if found else "") + "</div>"
    if found:
        others = "give way in proportion" if keeps_total(validation.recipes) else "stay"
        note = (
            f"Below, one ingredient or setting of measured recipes is changed while the others {others}. The "
            "line is their mean prediction, and the band holds eight in ten of their changes. These are "
            "associations in your table: ingredients that always change together share the credit."
        )
        yield paragraphs([note])
        yield image(
            lambda: prediction.curves(name, found[:_MOST_CURVES]), f"What each ingredient does to {name}"
        )


def page(fits: Sequence[tuple[Regressor, Validation]]) -> str:
    verdicts = paragraphs((_verdict(regressor) for regressor, _ in fits), "verdict")
    headline = f"Predicting {listing([regressor.name for regressor, _ in fits], 4)}"
    parts = [verdicts, *(part for fit in fits for part in _parts(*fit))]
    return document(headline, parts, "A prediction is no measurement.")
