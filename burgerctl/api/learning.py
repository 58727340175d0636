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
    batches_of,
    folder_of,
    layout_of,
    names_of,
    result_options,
    seed_of,
    sources_of,
    threads_of,
    write,
)
from burgerctl.api.generation import load
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Recipes, Setting
from burgerctl.design.brief.request import Brief
from burgerctl.design.optimisation.objectives import goals_of
from burgerctl.design.optimisation.request import Request
from burgerctl.formats.lab_data import read_lab_data
from burgerctl.formats.stored import output
from burgerctl.formats.stored.checkpoint import model_folder
from burgerctl.formats.stored.overwriting import Content, Output, check_outputs

if TYPE_CHECKING:
    from burgerctl.models.model import Model


def train_property(
    data: Data | Sequence[Data],
    folder: str | Path,
    *,
    properties: Names = (),
    settings: Names = (),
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
    from burgerctl.models.prediction.training import expected_columns, learn_properties

    properties, settings = names_of(properties), names_of(settings)
    options = result_options(layout_of(columns, sheet, transpose), missing, failed, grades, log, descriptors)
    recipes = read_lab_data(sources_of(data), expected_columns(properties, settings, options), options.layout)
    fits = learn_properties(
        recipes, Path(folder), properties, seed_of(seed), threads_of(threads), options=options
    )
    return {regressor.name: msgspec.to_builtins(regressor.accuracy) for regressor, _ in fits}


def predict(
    recipes: Data,
    *,
    model: "str | Path | Model",
    settings: Mapping[str, Setting] | None = None,
    confidence: float = 0.9,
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
    from burgerctl.models.prediction.predictor import Predictor

    job = PredictionJob(Predictor.load(model_folder(folder_of(model))), settings or {}, confidence)
    layout = job.layout(result_options(layout_of(columns, sheet, transpose), missing, failed, grades))
    return Recipes.join(job.stream(batches_of(recipes, layout), threads_of(threads)))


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
    options = result_options(layout_of(columns, sheet, transpose), missing, failed, grades, log, descriptors)
    named = names_of(properties), names_of(settings)
    request = Request.of(
        goals, brief or Brief(), n, seed_of(seed), threads_of(threads), *named, options, names_of(same)
    )
    sources = [sources_of(each) for each in (data, pending, candidates)]
    if report is not None:
        output.check_folder(Path(report))
        files = [*chain(*sources), columns, *options.descriptors]
        check_outputs([Output("report", Path(report), Content.page)], needed=files)
    inputs = InputRecipes.read(request, *sources)
    if candidates is not None and not len(inputs.candidates):
        raise UsageError("candidates is empty")
    loaded = load(model, device="cpu") if isinstance(model, str | Path) else model
    batch = suggest(inputs, loaded, request)
    if report is not None:
        write(report, batch.page())
    return batch.recipes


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
    from burgerctl.design.optimisation import backtest

    goals = goals_of(names_of(maximize), names_of(minimize), match or {}, weights)
    counts = {"initial": initial, "rounds": rounds, "repeats": repeats}
    options = result_options(layout_of(columns, sheet, transpose), missing, failed, grades, log, descriptors)
    named = names_of(properties), names_of(settings)
    request = Request.of(goals, brief or Brief(), n, seed_of(seed), threads_of(threads), *named, options)
    schedule = backtest.ReplaySchedule(
        *(checked_count(value, name, least=1) for name, value in counts.items())
    )
    recipes = read_lab_data(sources_of(data), request.expected, options.layout)
    return backtest.backtest(recipes, request, schedule, lambda done, total: None).as_json()
