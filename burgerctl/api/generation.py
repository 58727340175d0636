"""Reading recipes, training a model on them, and sampling, annotating and ranking new ones."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from burgerctl.analysis.comparison_report import ComparisonReport, load_reference
from burgerctl.analysis.sample_statistics import ReferenceLists, SampleStatistics
from burgerctl.api.arguments import (
    Data,
    Names,
    Ranges,
    Sheets,
    Tables,
    batches_of,
    folder_of,
    layout_of,
    names_of,
    result_options,
    seed_of,
    sources_of,
    tables_of,
    threads_of,
)
from burgerctl.api.recipes import Recipes
from burgerctl.brief.request import Brief
from burgerctl.data.errors import UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.formats.model_input import input_for, read_for
from burgerctl.formats.stored.config import read_configs

if TYPE_CHECKING:
    from burgerctl.models.model import Model


def read(
    path: Data,
    *,
    columns: str | Path | None = None,
    sheet: Sheets = (),
    transpose: bool = False,
    ingredients: Names = (),
    properties: Names = (),
    settings: Names = (),
    ignore: Names = (),
) -> Recipes:
    """The recipes of a file or a data frame. The other arguments are the flags of `convert`."""
    layout = layout_of(
        columns,
        sheet,
        transpose,
        ingredients=ingredients,
        properties=properties,
        settings=settings,
        ignore=ignore,
    )
    return Recipes.join(batches_of(path, layout))


def load(model: str | Path = "burger", *, device: str = "auto", precision: str = "auto") -> "Model":
    """A built-in model by its name, or a trained one by its folder."""
    from burgerctl.models.model import Model

    return Model(model, device, precision)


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
    from burgerctl.models.training_job import BaseModel, TrainingOptions
    from burgerctl.models.whole_model import plan_model

    steps = None if steps is None else checked_count(steps, "steps", least=1, most=10**9)
    now, earlier = read_configs(config, tuning=from_model is not None)
    base = None if from_model is None else BaseModel(folder_of(from_model), Path(folder))
    reading = result_options(locals())
    options = TrainingOptions(
        now,
        seed_of(seed),
        names_of(conditions),
        reading.layout.unit if unit is None else unit,
        steps,
        earlier,
        base,
    )
    job = plan_model(sources_of(data), sources_of(validation), options, reading)
    job.learn(Path(folder), device, threads_of(threads))
    return load(Path(folder), device=device)


def sample(
    n: int,
    *,
    model: "str | Path | Model" = "burger",
    brief: Brief | None = None,
    seed: int | None = None,
    start: int = 0,
    masks_only: bool = False,
    threads: int | None = None,
    maximize: Names = (),
    minimize: Names = (),
) -> Recipes:
    """Recipes `start` to `start + n` of the seed's stream: those that the command prints with these ids.

    With a goal they are a shortlist, best first.
    """
    from burgerctl.models.model import Model
    from burgerctl.sampling.goals import sampling_goals
    from burgerctl.sampling.job import SamplingJob

    n, start = checked_count(n, "n"), checked_count(start, "start")
    threads, brief = threads_of(threads), brief or Brief()
    goals = sampling_goals(names_of(maximize), names_of(minimize))
    loaded = Model(model) if isinstance(model, str | Path) else model
    job = SamplingJob.of(
        loaded,
        brief,
        seed_of(seed),
        start + n,
        (start, start + n),
        masks_only=masks_only,
        threads=threads,
        goals=goals,
    )
    return Recipes.join(job.batches(job.start, job.stop, lambda recipes: recipes))


def compare(
    recipes: Data,
    *,
    reference: Data | None = None,
    model: "str | Path | Model" = "burger",
    holdout: Data | None = None,
) -> dict[str, float | None]:
    """The `comparison` of `stats --json`, against `reference` or else the model's training data."""
    folder = None if model == "burger" else folder_of(model)
    known, real = (
        None if data is None else Recipes.join(read_for(folder, sources_of(data)))
        for data in (reference, holdout)
    )
    against = load_reference(known, "the reference", folder_of(model))
    lists = None if against.recipes is None else ReferenceLists(against.recipes)
    batches = map(against.converter(is_chosen=True), read_for(folder, sources_of(recipes)))
    return ComparisonReport(SampleStatistics.of(batches, lists), against, real).comparison


def annotate(
    recipes: Data,
    *,
    properties: Tables = (),
    matching: Tables = (),
    model: "str | Path | Model | None" = None,
    likelihood: bool = True,
    reference: Data | None = None,
    device: str = "auto",
    threads: int | None = None,
) -> Recipes:
    """The recipes with nutrition, your own properties, the likelihood and the nearest `reference`."""
    from burgerctl.analysis.annotation import Annotator
    from burgerctl.food.matching import Matching

    folder = None if model is None else folder_of(model)
    known = None if reference is None else Recipes.join(read_for(folder, sources_of(reference)))
    annotator = Annotator(tables_of(properties), Matching(tables_of(matching)), folder, likelihood, known)
    job = annotator.job(input_for(folder, sources_of(recipes)), device)
    return Recipes.join(job.results(threads_of(threads), lambda batch: batch))


def rank(
    recipes: Data,
    *,
    by: Names,
    top: int | None = None,
    lowest: bool = False,
    pareto: bool = False,
    distinct: Literal["auto", "lists", "amounts", "none"] = "auto",
    properties: Tables = (),
    matching: Tables = (),
) -> Recipes:
    """The best recipes without near-duplicates: ten of them, or the whole Pareto front."""
    from burgerctl.analysis import ranking
    from burgerctl.analysis.rank_criteria import Criterion, Scorer
    from burgerctl.food.matching import Matching

    criteria = [Criterion.parse(text, lowest) for text in names_of(by)]
    if len(criteria) < 1 + pareto:
        raise UsageError("by needs a name, and two or more for a Pareto front")
    if distinct not in ("auto", "lists", "amounts", "none"):
        raise UsageError(f"distinct is auto, lists, amounts or none, not {distinct!r}")
    limit = None if top is None else checked_count(top, "top", least=1)
    scorer = Scorer(criteria, tables_of(properties), Matching(tables_of(matching)))
    front = ranking.pareto_front if pareto else None
    chosen = ranking.choose(scorer.stream(batches_of(recipes)), limit, distinct, front)
    return Recipes.join([scorer.with_totals(chosen)])
