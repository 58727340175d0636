"""Loading a model, and sampling from it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from burgerctl.api.arguments import DEFAULT_COUNT, SHORTLIST_COUNT, Names, names_of, seed_of, threads_of
from burgerctl.api.briefs import with_tables_read
from burgerctl.brief.goals import goals_of
from burgerctl.brief.request import Brief
from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Recipes
from burgerctl.data.records.columns import Categories
from burgerctl.formats.records.formulas import is_formula_argument, read_formula
from burgerctl.formats.records.templates import PartialFormula, read_template
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored.journal import earlier_run
from burgerctl.formats.tables.layout import Layout
from burgerctl.models.model import Model
from burgerctl.sampling.job import SamplingJob

if TYPE_CHECKING:
    from burgerctl.api.recipes import PublicRecipes


def load(model: str | Path = "burger", *, device: str = "auto", precision: str = "auto") -> Model:
    """A built-in model by its name, or a trained one by its folder."""
    return Model(model, device, precision)


def load_to_resume(model: str, device: str, precision: str, path: Path | None) -> tuple[Model, int | None]:
    """The model on the device of the run that was interrupted in `path`, if there was one, and its seed."""
    earlier = (earlier_run(path) if path else None) or {}
    # A requeued job may have other cores, and `auto` must not start it again for that.
    kept_device = earlier.get("device") if device.lower() == "auto" else None
    recipes = limits.COUNT if kept_device == "cuda" else 0
    return Model(model, "cpu" if kept_device == "cpu" else device, precision, recipes=recipes), earlier.get(
        "seed"
    )


def _read_partial(source: str, model: Model) -> Recipes:
    """Read the partial recipes of --complete in the model's unit.

    Records that hold nothing but an id and ingredients are kept as arrays, at a fifth of the memory.
    """
    from burgerctl.formats.reading import or_nothing

    batches = []
    for batch in map(model.input.convert, or_nothing(model.input.read(source, Layout(open_amounts=True)))):
        ids = batch.numbering()
        bare = ids is not None and all(len(record) == 2 for record in batch.records or ())
        batches.append(replace(batch, records=None, ids=ids) if bare else batch)
    return Recipes.join(batches)


def _read_near(source: DataSource, model: Model) -> Recipes:
    """The recipes of --near in the model's unit."""
    if is_formula_argument(source, model.ingredients):
        recipes = model.input.convert(read_formula(str(source), model.total))
    else:
        recipes = model.input.read_all(source)
    if not len(recipes):
        raise UsageError("a brief's near is a file, or Recipes that are not empty")
    if (recipes.amounts < 0).any():
        raise BurgerctlError("--near needs recipes, and these have negative amounts")
    return recipes


def _read_novel(source: DataSource, model: Model) -> Recipes:
    """The recipes of one --novel, on the model's basis. Their size does not matter to a distance."""
    known = replace(model.input, total=model.input.total or 100.0).read_all(source, Layout(is_reference=True))
    if len(known) and not known.over(model.ingredients, drop_unknown=True).sizes.any():
        raise BurgerctlError("the recipes of --novel have no ingredient that the model knows")
    return known


def sampling_job(
    model: Model,
    brief: Brief,
    seed: int,
    n: int | None,
    span: Callable[[int], tuple[int, int]],
    *,
    masks_only: bool,
    threads: int | None,
    maximize: Names,
    minimize: Names,
    complete: str | None = None,
    grow: bool = False,
) -> SamplingJob:
    """The job of `sample`, with all its files read. `span` gives its part of a run of so many recipes."""
    goals, partial = goals_of(names_of(maximize), names_of(minimize)), None
    near = None if brief.near is None else _read_near(brief.near, model)
    novel = [_read_novel(source, model) for source in brief.novel]
    if len(novel) > 1:
        files = (Path(each).name if isinstance(each, str | Path) else None for each in brief.novel)
        novel = [
            known.with_column("file", Categories.constant(file, len(known))) if file else known
            for known, file in zip(novel, files)
        ]
    brief = replace(with_tables_read(brief), near=near, novel=novel)
    formula: PartialFormula | None = None
    if complete is not None and is_formula_argument(complete, model.ingredients):
        formula = read_template(complete, model.total, model.unit)
        partial = formula.recipes
        if not model.has_sites:  # Counts are drawn whole, and never moved to meet an equation.
            brief = replace(brief, where=[*brief.where, *formula.clauses])
        if not formula.has_counts:
            formula = None
    elif complete is not None:
        partial = _read_partial(complete, model)
    if n is None:
        n = len(partial) if partial is not None else SHORTLIST_COUNT if goals else DEFAULT_COUNT
    return SamplingJob.of(
        model,
        brief,
        seed,
        n,
        span(n),
        masks_only=masks_only,
        threads=threads,
        goals=goals,
        partial=partial,
        grow=grow,
        formula=formula,
    )


def sample(
    n: int,
    *,
    model: str | Path | Model = "burger",
    brief: Brief | None = None,
    seed: int | None = None,
    start: int = 0,
    masks_only: bool = False,
    threads: int | None = None,
    maximize: Names = (),
    minimize: Names = (),
) -> "PublicRecipes":
    """Recipes `start` to `start + n` of the seed's stream: those that the command prints with these ids.

    With a goal they are a shortlist, best first.
    """
    from burgerctl.api.recipes import PublicRecipes

    n, start = checked_count(n, "n"), checked_count(start, "start")
    job = sampling_job(
        Model(model) if isinstance(model, str | Path) else model,
        brief or Brief(),
        seed_of(seed),
        start + n,
        lambda stop: (start, stop),
        masks_only=masks_only,
        threads=threads_of(threads),
        maximize=maximize,
        minimize=minimize,
    )
    return PublicRecipes.join(job.batches(job.start, job.stop, lambda recipes: recipes))
