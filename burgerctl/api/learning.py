"""Learning from a table: training a generator or a predictor, and predicting results."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from burgerctl.api.arguments import Names, Progress, folder_of, names_of, no_progress, seed_of, threads_of
from burgerctl.api.reading import (
    Data,
    Ranges,
    Sheets,
    Tables,
    Watch,
    converted,
    layout_of,
    sources_of,
    tables_of,
)
from burgerctl.api.recipes import Recipes, RecipeStream
from burgerctl.data.errors import UsageError
from burgerctl.data.experiments import ExperimentTable
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Setting
from burgerctl.formats.lab_data import read_lab_data, with_related
from burgerctl.formats.labels import ConsistencyCheck
from burgerctl.formats.reading import or_nothing, read_batches, read_input
from burgerctl.formats.records.formulas import is_formula_argument, read_formula
from burgerctl.formats.records.pieces import PIECE_BYTES
from burgerctl.formats.sources import DataSource
from burgerctl.formats.tables.layout import ImpliedRoles, Layout
from burgerctl.prediction.measurements import ResultOptions

if TYPE_CHECKING:
    from burgerctl.formats.stored.checkpoint import StageName
    from burgerctl.models.model import Model
    from burgerctl.models.training_job import TrainingOptions
    from burgerctl.models.whole_model import ModelJob
    from burgerctl.models.whole_model import Watch as TrainingWatch
    from burgerctl.prediction.surrogate import Surrogate


def result_options(
    *,
    columns: str | Path | None,
    sheet: Sheets,
    transpose: bool,
    grades: Mapping[str, Sequence[str]] | None,
    ranges: Ranges | None,
    log: Names,
    descriptors: Tables,
    results: Data | Sequence[Data] | None,
    related: Data | Sequence[Data] | None = None,
    **names: Names,
) -> ResultOptions:
    """How results are read and learned. `names` are the fields of a layout that list columns or words."""
    ends = (ranges or {}).items()
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for _, pair in ends):
        raise UsageError("ranges maps each result to a pair (low, high)")
    texts = [
        f"{name}={'' if low is None else low}..{'' if high is None else high}" for name, (low, high) in ends
    ]
    layout = layout_of(columns, sheet, transpose, grades, ranges=texts, **names)
    return ResultOptions(
        layout, names_of(log), tables_of(descriptors), sources_of(results), sources_of(related)
    )


def read_results(
    options: ResultOptions, files: Sequence[DataSource], implied: ImpliedRoles = ImpliedRoles()
) -> ExperimentTable:
    """Read the data. The results of --log and --range must be in it."""
    named = *options.log, *(each.name for each in options.ranges)
    implied = replace(implied, results=(*implied.results, *named), required=named)
    if options.results_files and not files:
        raise UsageError("--results names recipes, so give the file that holds them as the data")
    layout = replace(options.layout, implied=implied)
    return with_related(read_lab_data(files, layout, options.results_files), options.related_files, layout)


def training_options(
    config: str | Path,
    base: str | Path | None,
    conditions: Names,
    unit: str | None,
    steps: int | None,
    seed: int,
    folder: Path,
    resumed: Sequence["StageName"] = (),
) -> "TrainingOptions":
    """Read the config and the model to tune. The saved seed of the `resumed` stages replaces `seed`."""
    from burgerctl.formats.stored.config import read_config
    from burgerctl.models.training import saved_seed
    from burgerctl.models.training_job import BaseModel, TrainingOptions

    settings = read_config(config, tuning=base is not None)
    if resumed and (saved := saved_seed(folder, *resumed)) is not None:
        seed = saved
    tuned = None if base is None else BaseModel(base, folder)
    return TrainingOptions(settings, seed, names_of(conditions), unit, steps, base=tuned)


def train_stage(
    stage: "StageName",
    source: DataSource,
    validation: DataSource | None,
    options: "TrainingOptions",
    folder: Path,
    device: str,
    threads: int | None,
    resume: bool,
    watching: AbstractContextManager["TrainingWatch"],
) -> None:
    """The job of `train-mask` and `train-score`. The data is read first, and learned within `watching`."""
    from burgerctl.models.training import learn
    from burgerctl.models.training_job import plan

    held_out = None if validation is None else read_batches(validation)
    job = plan(stage, read_batches(source, Layout(is_for_training=True)), held_out, options)
    with watching as watch:
        learn(job, folder, device, threads, resume, watch)


def model_job(
    sources: Sequence[DataSource],
    validation: Sequence[DataSource],
    options: "TrainingOptions",
    results: ResultOptions,
) -> "ModelJob":
    """The job of `train`. `results.layout` says how the data is read, and which properties to learn."""
    from burgerctl.models.whole_model import plan_model

    layout, table = results.layout, None
    if layout.properties or (layout.filed and layout.filed.properties):
        table = read_results(results, sources)
        batches, layout = [table.recipes], layout.for_other_recipes(table.schema)
    elif results.results_files or layout.ranges:
        raise UsageError("--results and --range are for a property to learn; name it with --property")
    else:  # Without results, a million records need no more memory than their amounts.
        batches = list(converted(sources, replace(layout, is_for_training=True)))
    held_out = list(converted(validation, replace(layout, draft=None))) if validation else None
    return plan_model(batches, table, held_out, options, results)


def train(
    data: Data,
    folder: str | Path,
    *,
    config: str | Path = "fast",
    validation: Data | None = None,
    conditions: Names = (),
    unit: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    device: str = "auto",
    properties: Names = (),
    settings: Names = (),
    ingredients: Names = (),
    ignore: Names = (),
    columns: str | Path | None = None,
    sheet: Sheets = (),
    transpose: bool = False,
    missing: Names = (),
    failed: Names = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    blocks: Names = (),
    results: Data | Sequence[Data] | None = None,
    ranges: Ranges | None = None,
    log: Names = (),
    descriptors: Tables = (),
    threads: int | None = None,
    from_model: "str | Path | Model | None" = None,
) -> "Model":
    """Both stages, and a condition and a predictor for each property. Bare lists train the mask alone."""
    from burgerctl.models.model import Model

    steps = None if steps is None else checked_count(steps, "steps", least=1, most=10**9)
    reading = result_options(
        properties=properties,
        settings=settings,
        ingredients=ingredients,
        ignore=ignore,
        columns=columns,
        sheet=sheet,
        transpose=transpose,
        missing=missing,
        failed=failed,
        grades=grades,
        blocks=blocks,
        results=results,
        ranges=ranges,
        log=log,
        descriptors=descriptors,
    )
    base, folder = None if from_model is None else folder_of(from_model), Path(folder)
    unit = reading.layout.unit if unit is None else unit
    options = training_options(config, base, conditions, unit, steps, seed_of(seed), folder)
    model_job(sources_of(data), sources_of(validation), options, reading).learn(
        folder, device, threads_of(threads)
    )
    return Model(folder, device)


def train_predictor(
    sources: Sequence[DataSource],
    options: ResultOptions,
    folder: Path,
    seed: int,
    threads: int | None,
    progress: Progress = no_progress,
) -> list["Surrogate"]:
    """The job of `train-property`."""
    from burgerctl.prediction.training import learn_properties

    return learn_properties(
        read_results(options, sources), folder, options, seed, threads_of(threads), progress
    )


def train_property(
    data: Data | Sequence[Data],
    folder: str | Path,
    *,
    properties: Names = (),
    settings: Names = (),
    ingredients: Names = (),
    ignore: Names = (),
    columns: str | Path | None = None,
    sheet: Sheets = (),
    transpose: bool = False,
    missing: Names = (),
    failed: Names = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    blocks: Names = (),
    results: Data | Sequence[Data] | None = None,
    related: Data | Sequence[Data] | None = None,
    ranges: Ranges | None = None,
    log: Names = (),
    descriptors: Tables = (),
    seed: int | None = None,
    threads: int | None = None,
) -> dict[str, dict[str, float]]:
    """Learn measured properties. Gives what `train-property --json` prints."""
    options = result_options(
        properties=properties,
        settings=settings,
        ingredients=ingredients,
        ignore=ignore,
        columns=columns,
        sheet=sheet,
        transpose=transpose,
        missing=missing,
        failed=failed,
        grades=grades,
        blocks=blocks,
        results=results,
        related=related,
        ranges=ranges,
        log=log,
        descriptors=descriptors,
    )
    surrogates = train_predictor(sources_of(data), options, Path(folder), seed_of(seed), threads)
    return {surrogate.name: msgspec.to_builtins(surrogate.accuracy) for surrogate in surrogates}


def predicted(
    sources: Sequence[DataSource],
    model: str | Path,
    settings: Mapping[str, Setting],
    confidence: float,
    layout: Layout,
    threads: int | None,
    watch: Watch = iter,
) -> RecipeStream:
    """The job of `predict`."""
    from burgerctl.prediction.predict import PredictionJob

    job = PredictionJob(model, settings, confidence, layout)
    # The files are read as the predictor's table was.
    consistency, remembered = ConsistencyCheck(converted=True), job.predictor.input.remembered
    read = partial(
        read_input, layout=job.layout, piece_bytes=PIECE_BYTES, consistency=consistency, remembered=remembered
    )
    ingredients = job.predictor.input.ingredients
    sources = [
        read_formula(str(each), None) if is_formula_argument(each, ingredients) else each for each in sources
    ]
    items = (item for source in sources for item in or_nothing(read(source)))
    results = partial(job.results, watch(items), threads_of(threads))
    return RecipeStream(
        results, job.predictor.unit, units=job.predictor.input.units, grades=job.predictor.grades
    )


def predict(
    recipes: Data,
    *,
    model: "str | Path | Model",
    settings: Mapping[str, Setting] | None = None,
    confidence: float = 0.9,
    ingredients: Names = (),
    ignore: Names = (),
    columns: str | Path | None = None,
    sheet: Sheets = (),
    transpose: bool = False,
    missing: Names = (),
    failed: Names = (),
    grades: Mapping[str, Sequence[str]] | None = None,
    threads: int | None = None,
) -> Recipes:
    """The recipes with `predictions`, from the folder that `train_property` wrote."""
    layout = layout_of(
        columns,
        sheet,
        transpose,
        grades,
        ingredients=ingredients,
        ignore=ignore,
        missing=missing,
        failed=failed,
    )
    return predicted(
        sources_of(recipes), folder_of(model), settings or {}, confidence, layout, threads
    ).joined()
