"""Learning from measurements: predicting results, and suggesting experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from burgerctl.api.arguments import (
    Data,
    Names,
    Ranges,
    Sheets,
    Tables,
    folder_of,
    layout_of,
    names_of,
    result_options,
    save_plot,
    seed_of,
    sources_of,
    threads_of,
    write,
)
from burgerctl.api.recipes import Recipes, ReviewedRecipes
from burgerctl.brief.request import Brief
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Setting
from burgerctl.formats.records.weighing import BatchSize
from burgerctl.formats.stored import output
from burgerctl.formats.stored.overwriting import Content, Output, check_outputs
from burgerctl.optimisation.objectives import Target, goals_of
from burgerctl.optimisation.request import Request
from burgerctl.prediction.measurements import ResultOptions

if TYPE_CHECKING:
    from burgerctl.models.model import Model


def _check_outputs(
    files: Sequence[object],
    options: ResultOptions,
    report: str | Path | None,
    plot: str | Path | None = None,
    workbook: str | Path | None = None,
) -> None:
    named = (
        ("report", report, Content.page),
        ("plot", plot, Content.picture),
        ("workbook", workbook, Content.recipes),
    )
    outputs = [Output(name, Path(path), content) for name, path, content in named if path is not None]
    for each in outputs:
        output.check_folder(each.path)
    check_outputs(
        outputs, needed=[*files, *options.descriptors, *options.results_files, *options.related_files]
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
    from burgerctl.prediction.training import learn_properties

    options = result_options(locals())
    table = options.read(sources_of(data))
    surrogates = learn_properties(table, Path(folder), options, seed_of(seed), threads_of(threads))
    return {surrogate.name: msgspec.to_builtins(surrogate.accuracy) for surrogate in surrogates}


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
    from burgerctl.prediction.predict import PredictionJob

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
    job = PredictionJob(folder_of(model), settings or {}, confidence, layout)
    return Recipes.join(job.results(job.read(sources_of(recipes)), threads_of(threads), lambda batch: batch))


def suggest(
    data: Data | Sequence[Data] | None = None,
    *,
    maximize: Names = (),
    minimize: Names = (),
    match: Mapping[str, Target] | None = None,
    weights: Mapping[str, float] | None = None,
    n: int = 8,
    brief: Brief | None = None,
    same: Names = (),
    controls: Names = (),
    pending: Data | None = None,
    candidates: Data | None = None,
    model: "str | Path | Model | None" = None,
    workbook: str | Path | None = None,
    scale_to: float | str | None = None,
    report: str | Path | None = None,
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
) -> Recipes:
    """The next batch. `data` may be a list of files or frames, and `report` is a page to write."""
    from burgerctl.optimisation.inputs import InputRecipes
    from burgerctl.optimisation.suggest import suggest

    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    options = result_options(locals())
    request = Request.of(
        goals,
        brief or Brief(),
        n,
        seed_of(seed),
        threads_of(threads),
        options,
        names_of(same),
        names_of(controls),
    )
    sources = [sources_of(each) for each in (data, pending, candidates)]
    if scale_to is not None and workbook is None:
        raise UsageError("scale_to adds a sheet to the workbook; name that file with workbook=")
    size = None if scale_to is None else BatchSize.parse(scale_to)
    _check_outputs([*chain(*sources), columns], options, report, workbook=workbook)
    inputs = InputRecipes.read(
        request, sources[0], sources[1], None if candidates is None else sources[2], model
    )
    batch = suggest(inputs, request)
    if workbook is not None:
        write(workbook, batch.workbook(inputs.data.schema.units, size))
    if report is not None:
        write(report, batch.page())
    return Recipes.join([batch.recipes])


def review(
    data: Data | Sequence[Data],
    *,
    maximize: Names = (),
    minimize: Names = (),
    match: Mapping[str, Target] | None = None,
    weights: Mapping[str, float] | None = None,
    n: int = 8,
    brief: Brief | None = None,
    against: str | None = None,
    weighing_error: str | float = "1%",
    report: str | Path | None = None,
    plot: str | Path | None = None,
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
    seed: int = 0,
    threads: int | None = None,
) -> ReviewedRecipes:
    """Each different recipe that was made, the best first. Their `verdict` is what `review --json` prints."""
    from burgerctl.optimisation.inputs import InputRecipes
    from burgerctl.optimisation.review import display
    from burgerctl.optimisation.review.checks import WeighingError
    from burgerctl.optimisation.review.job import Review

    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    options = result_options(locals())
    request = Request.of(goals, brief or Brief(), n, seed_of(seed), threads_of(threads), options)
    error, sources = WeighingError.parse(weighing_error), sources_of(data)
    _check_outputs([*sources, columns], options, report, plot)
    job = Review.of(InputRecipes.read(request, sources), request, against, error)
    if plot is not None:
        save_plot(plot, lambda: display.picture(job))
    if report is not None:
        write(report, job.page())
    return replace(ReviewedRecipes.join([job.recipes]), judge=job.as_json)


def backtest(
    data: Data | Sequence[Data],
    *,
    maximize: Names = (),
    minimize: Names = (),
    match: Mapping[str, Target] | None = None,
    weights: Mapping[str, float] | None = None,
    n: int = 8,
    initial: int = 20,
    rounds: int = 5,
    repeats: int = 20,
    brief: Brief | None = None,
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
) -> dict[str, Any]:
    """What `backtest --json` prints."""
    from burgerctl.optimisation import backtest

    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    counts = {"initial": initial, "rounds": rounds, "repeats": repeats}
    options = result_options(locals())
    request = Request.of(goals, brief or Brief(), n, seed_of(seed), threads_of(threads), options)
    schedule = backtest.ReplaySchedule(
        *(checked_count(value, name, least=1) for name, value in counts.items())
    )
    return backtest.backtest(
        request.read(sources_of(data)), request, schedule, lambda done, total: None
    ).as_json()
