"""Learning from measurements: predicting results, and suggesting experiments."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from burgerctl.api.arguments import (
    Data,
    Names,
    Sheets,
    Tables,
    folder_of,
    layout_of,
    names_of,
    seed_of,
    sources_of,
    tables_of,
    threads_of,
    write,
)
from burgerctl.api.recipes import Recipes
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Setting
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.objectives import goals_of
from burgerctl.design.optimisation.request import Request
from burgerctl.formats.stored import output
from burgerctl.formats.stored.overwriting import Content, Output, check_outputs
from burgerctl.models.prediction.measurements import ResultOptions

if TYPE_CHECKING:
    from burgerctl.models.model import Model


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
    log: Names = (),
    descriptors: Tables = (),
    seed: int | None = None,
    threads: int | None = None,
) -> dict[str, dict[str, float]]:
    """Learn measured properties. Gives what `train-property --json` prints."""
    from burgerctl.models.prediction.training import learn_properties

    layout = layout_of(
        columns,
        sheet,
        transpose,
        grades,
        ingredients=ingredients,
        properties=properties,
        settings=settings,
        ignore=ignore,
        missing=missing,
        failed=failed,
    )
    options = ResultOptions(layout, names_of(log), tables_of(descriptors))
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
    from burgerctl.design.prediction import PredictionJob

    job = PredictionJob(folder_of(model), settings or {}, confidence)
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
    return Recipes.join(job.stream(job.read(sources_of(recipes), layout), threads_of(threads)))


def suggest(
    data: Data | Sequence[Data] | None = None,
    *,
    maximize: Names = (),
    minimize: Names = (),
    match: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
    n: int = 8,
    brief: Brief | None = None,
    same: Names = (),
    pending: Data | None = None,
    candidates: Data | None = None,
    model: "str | Path | Model | None" = None,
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
    log: Names = (),
    descriptors: Tables = (),
    seed: int | None = None,
    threads: int | None = None,
) -> Recipes:
    """The next batch. `data` may be a list of files or frames, and `report` is a page to write."""
    from burgerctl.design.optimisation.inputs import InputRecipes
    from burgerctl.design.optimisation.suggest import suggest

    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    layout = layout_of(
        columns,
        sheet,
        transpose,
        grades,
        ingredients=ingredients,
        properties=properties,
        settings=settings,
        ignore=ignore,
        missing=missing,
        failed=failed,
    )
    options = ResultOptions(layout, names_of(log), tables_of(descriptors))
    request = Request.of(
        goals, brief or Brief(), n, seed_of(seed), threads_of(threads), options, names_of(same)
    )
    sources = [sources_of(each) for each in (data, pending, candidates)]
    if report is not None:
        output.check_folder(Path(report))
        files = [*chain(*sources), columns, *options.descriptors]
        check_outputs([Output("report", Path(report), Content.page)], needed=files)
    inputs = InputRecipes.read(
        request, sources[0], sources[1], None if candidates is None else sources[2], model
    )
    batch = suggest(inputs, request)
    if report is not None:
        write(report, batch.page())
    return Recipes.join([batch.recipes])


def backtest(
    data: Data | Sequence[Data],
    *,
    maximize: Names = (),
    minimize: Names = (),
    match: Mapping[str, float] | None = None,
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
    log: Names = (),
    descriptors: Tables = (),
    seed: int | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """What `backtest --json` prints."""
    from burgerctl.design.optimisation.replay import backtest

    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    counts = {"initial": initial, "rounds": rounds, "repeats": repeats}
    layout = layout_of(
        columns,
        sheet,
        transpose,
        grades,
        ingredients=ingredients,
        properties=properties,
        settings=settings,
        ignore=ignore,
        missing=missing,
        failed=failed,
    )
    options = ResultOptions(layout, names_of(log), tables_of(descriptors))
    request = Request.of(goals, brief or Brief(), n, seed_of(seed), threads_of(threads), options)
    schedule = backtest.ReplaySchedule(
        *(checked_count(value, name, least=1) for name, value in counts.items())
    )
    return backtest.backtest(
        request.read(sources_of(data)), request, schedule, lambda done, total: None
    ).as_json()
