"""The job of `train`: both stages, and for each measured property a condition and a predictor."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from burgerctl.data.errors import UsageError
from burgerctl.data.names import find, tidy
from burgerctl.data.recipes import Recipes
from burgerctl.data.results import result_names
from burgerctl.formats.conversion import rescaled
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.reading import DataSource, read_batches
from burgerctl.formats.tables.cells.titles import parse_title
from burgerctl.formats.tables.columns.selection import find_columns
from burgerctl.formats.tables.layout import Layout
from burgerctl.models.prediction.measurements import ResultOptions
from burgerctl.models.prediction.training import expected_columns, learn_properties
from burgerctl.models.training_job import TrainingJob, TrainingOptions, plan

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelJob:
    """The stages to train, and the `properties` to predict from the `measured` recipes."""

    stages: Sequence[TrainingJob]
    properties: Sequence[str]
    measured: Recipes
    options: ResultOptions

    def learn_predictor(
        self, folder: Path, threads: int, progress: Callable[[int, int], None] = lambda done, total: None
    ) -> None:
        """Fit and save the predictor, if there are properties, and say how well it does."""
        if not self.properties:
            return
        seed = self.stages[0].header.seed
        fits = learn_properties(self.measured, folder, self.properties, seed, threads, progress, self.options)
        for regressor, _ in fits:
            accuracy = regressor.accuracy
            log.info(
                "%s is predicted with R² %.2f on recipes held out, and is off by %.3g on average",
                regressor.name,
                accuracy.r2,
                accuracy.mae,
            )


def _read(sources: Sequence[DataSource], layout: Layout) -> list[Recipes]:
    """The recipes as `convert` gives them."""
    return [
        batch
        for source in sources
        for batch in rescaled(read_batches(source, layout), layout.total, layout.unit)
    ]


def _selected(selector: str, known: list[str]) -> Iterator[str]:
    """The properties that a --property flag gave, among the `known` ones of the recipes that were read."""
    _, equals, names = selector.rpartition("=")
    if equals and tidy(selector) not in known:
        given = [names] if tidy(names) in known else names.split(",")
        yield from (known[find(name, known, "property")] for name in given)
        return
    if selector.strip().isdecimal() and selector.strip() not in known:
        raise UsageError(f"--property {selector} needs a name here, as in {selector}=strength")
    with suppress(UsageError):
        yield from (known[column] for column in find_columns(selector, known)[0])
        return
    yield known[find(parse_title(selector).short, known, "property")]


def plan_model(
    sources: Sequence[DataSource],
    validation: Sequence[DataSource],
    training: TrainingOptions,
    results: ResultOptions,
) -> ModelJob:
    """Read and check the data. `results.layout` says how, and its properties are the ones to learn."""
    layout = replace(results.layout, records_have_properties=True)
    batches = _read(sources, layout)
    if training.base is not None:  # The predictor must see the recipes as the stages do.
        batches = training.base.on_its_scale(batches)
    held_out = _read(validation, replace(layout, draft=None)) if validation else None
    selectors = (*layout.properties, *(layout.filed.properties if layout.filed else ()))
    measured = Recipes.join(batches if selectors else [])
    known = result_names(measured)
    properties = list(dict.fromkeys(name for text in selectors for name in _selected(text, known)))
    if properties:
        measured = read_lab_data([measured], expected_columns(properties, (), results), Layout())
    if training.config.method == "fast":  # The paper's networks take no conditions.
        training = replace(training, conditions=(*training.conditions, *properties))
    stages = [plan("mask", batches, held_out, training)]
    if properties or all(batch.has_amounts for batch in batches):
        stages.append(plan("score", batches, held_out, training))
    return ModelJob(stages, properties, measured, results)
