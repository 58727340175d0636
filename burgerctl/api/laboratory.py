"""A laboratory's campaign: suggesting experiments, reviewing them, and replaying it on a measured table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from burgerctl.api.arguments import (
    Names,
    Progress,
    names_of,
    no_progress,
    save_plot,
    seed_of,
    threads_of,
    write,
)
from burgerctl.api.briefs import with_tables_read
from burgerctl.api.learning import read_results, result_options
from burgerctl.api.reading import Data, Ranges, Sheets, Tables, sources_of
from burgerctl.api.recipes import Recipes, ReviewedRecipes
from burgerctl.brief.goals import Target, goals_of
from burgerctl.brief.request import Brief
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.data.schema import Schema
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.records.weighing import BatchSize
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored import output
from burgerctl.formats.stored.overwriting import Content, Output, check_outputs
from burgerctl.machine.workers import stream
from burgerctl.optimisation.generators.diffusion import DiffusionGenerator
from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.request import NO_RECIPES, InputRecipes, Request
from burgerctl.prediction.measurements import ResultOptions

if TYPE_CHECKING:
    from burgerctl.analysis.backtest_result import BacktestResult
    from burgerctl.models.model import Model
    from burgerctl.optimisation.review.job import Review
    from burgerctl.optimisation.suggest import Suggestions


def request_of(
    maximize: Names,
    minimize: Names,
    match: Mapping[str, Target] | None,
    weights: Mapping[str, float] | None,
    n: int | str,
    brief: Brief | None,
    seed: int,
    threads: int | None,
    options: ResultOptions,
    same: Names = (),
    controls: Names = (),
) -> Request:
    """What any of the three jobs is asked, with the brief's tables read."""
    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    brief = with_tables_read(brief or Brief())
    return Request.of(goals, brief, n, seed, threads_of(threads), options, names_of(same), names_of(controls))


def read_inputs(
    request: Request,
    files: Sequence[DataSource],
    pending: Sequence[DataSource] = (),
    candidates: Sequence[DataSource] | None = None,
    model: "str | Path | Model | None" = None,
    device: str = "cpu",
) -> InputRecipes:
    """Read a campaign's recipes. The columns of the other files are taken for what those of the data are."""
    brief, implied = request.brief, request.implied
    if model is not None:
        model_input = ModelInput.load(model) if isinstance(model, str | Path) else model.input
        implied = replace(implied, remembered=model_input.remembered)
    data = read_results(request.options, files, implied)
    layout = replace(request.options.layout, sheet=(), implied=implied).for_other_recipes(data.schema)
    under_way, offered, near = (
        read_lab_data(each, layout)
        for each in (pending, candidates or (), [] if brief.near is None else [brief.near])
    )
    if candidates is not None and not len(offered):
        raise UsageError("candidates is empty")
    _check_flags(len(offered) > 0, len(near) > 0, model is not None, brief)
    diffusion, sampled = None, NO_RECIPES
    if model is not None:
        from burgerctl.models.model import Model

        loaded = model if isinstance(model, Model) else Model(model, device, recipes=0)
        diffusion = DiffusionGenerator(loaded, brief, request.threads)
        sampled = diffusion.free_samples(Policy(), stream(request.seed))
    total = None if isinstance(brief.total, tuple) else brief.total
    return InputRecipes.of(
        data, under_way, offered.recipes, near.recipes, sampled, total=total, diffusion=diffusion
    )


def _check_flags(has_candidates: bool, has_near: bool, has_model: bool, brief: Brief) -> None:
    if has_candidates and (has_model or has_near):
        raise UsageError("--candidates allows only those recipes, so --model and --near would add none")
    if not has_model and (brief.targets or brief.guidance is not None):
        raise UsageError(
            "--target and --guidance pull a --model's samples; to seek a value, use --match NAME=X"
        )
    if brief.level is not None and not (has_near and 0 < brief.level <= 1):
        raise UsageError("--level takes a share above 0 and up to 1, and goes with --near")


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


def next_batch(
    request: Request,
    sources: Sequence[DataSource],
    pending: Sequence[DataSource],
    candidates: Sequence[DataSource] | None,
    model: "str | Path | Model | None",
    device: str = "cpu",
    progress: Progress = no_progress,
) -> tuple["Suggestions", Schema]:
    """The job of `suggest`. The schema has the units and the grades of the data's columns."""
    from burgerctl.optimisation.suggest import suggest

    inputs = read_inputs(request, sources, pending, candidates, model, device)
    return suggest(inputs, request, progress=progress), inputs.data.schema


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
    request = request_of(
        maximize, minimize, match, weights, n, brief, seed_of(seed), threads, options, same, controls
    )
    sources, under_way = sources_of(data), sources_of(pending)
    offered = None if candidates is None else sources_of(candidates)
    if scale_to is not None and workbook is None:
        raise UsageError("scale_to adds a sheet to the workbook; name that file with workbook=")
    size = None if scale_to is None else BatchSize.parse(scale_to)
    _check_outputs([*sources, *under_way, *(offered or ()), columns], options, report, workbook=workbook)
    batch, schema = next_batch(request, sources, under_way, offered, model)
    if workbook is not None:
        write(workbook, batch.workbook(schema.units, size))
    if report is not None:
        write(report, batch.page())
    return Recipes.join([batch.recipes])


def reviewed(
    request: Request, sources: Sequence[DataSource], against: str | None, weighing_error: str | float
) -> tuple["Review", Schema]:
    """The job of `review`, and the schema of its data."""
    from burgerctl.optimisation.review.checks import WeighingError
    from burgerctl.optimisation.review.job import Review

    error = WeighingError.parse(weighing_error)
    inputs = read_inputs(request, sources)
    return Review.of(inputs, request, against, error), inputs.data.schema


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
    from burgerctl.optimisation.review import display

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
    request = request_of(maximize, minimize, match, weights, n, brief, seed_of(seed), threads, options)
    sources = sources_of(data)
    _check_outputs([*sources, columns], options, report, plot)
    job, _ = reviewed(request, sources, against, weighing_error)
    if plot is not None:
        save_plot(plot, lambda: display.picture(job))
    if report is not None:
        write(report, job.page())
    return replace(ReviewedRecipes.join([job.recipes]), judge=job.as_json)


def replayed(
    request: Request,
    sources: Sequence[DataSource],
    initial: int,
    rounds: int,
    repeats: int,
    progress: Progress = no_progress,
) -> "BacktestResult":
    """The job of `backtest`."""
    from burgerctl.optimisation.backtest import ReplaySchedule, backtest

    schedule = ReplaySchedule(
        checked_count(initial, "initial", least=1),
        checked_count(rounds, "rounds", least=1),
        checked_count(repeats, "repeats", least=1),
    )
    return backtest(read_results(request.options, sources, request.implied), request, schedule, progress)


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
    request = request_of(maximize, minimize, match, weights, n, brief, seed_of(seed), threads, options)
    return replayed(request, sources_of(data), initial, rounds, repeats).as_json()
