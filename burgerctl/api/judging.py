"""Judging recipes: comparing them with a reference, annotating them, and ranking them."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from burgerctl.api.arguments import Names, folder_of, names_of, save_plot, threads_of
from burgerctl.api.briefs import read_tables
from burgerctl.api.reading import Data, Tables, Watch, sources_of, tables_of, unless_empty
from burgerctl.api.recipes import PublicRecipes, RecipeStream
from burgerctl.brief.properties import Totals, load_properties
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.names import fold, mostly_among
from burgerctl.data.numbers import checked_count
from burgerctl.data.recipes import Recipes
from burgerctl.food.nutrition import unit_of, usual_unit
from burgerctl.food.published import is_summed
from burgerctl.formats.labels import ConsistencyCheck
from burgerctl.formats.model_input import input_for, read_for, read_reference
from burgerctl.formats.records.pieces import batches_in
from burgerctl.formats.sources import DataSource
from burgerctl.formats.stored.checkpoint import model_folder, read_checkpoint
from burgerctl.formats.stored.elements import CHARGE, are_elements

if TYPE_CHECKING:
    from burgerctl.analysis.comparison_report import ComparisonReport
    from burgerctl.analysis.rank_criteria import Scorer
    from burgerctl.analysis.ranking import ScoredBatch, ScoredRecipes
    from burgerctl.analysis.sample_statistics import SampleStatistics
    from burgerctl.models.model import Model

log = logging.getLogger(__name__)

_PIECE_BYTES = 8 << 20
"""Counting is quick, so a piece must be long to repay the merging of its summary."""


def _read_whole(model: str | Path | None, data: Data | None) -> Recipes | None:
    return None if data is None else Recipes.join(read_for(model, sources_of(data)))


class Comparison:
    """The job of `compare` and `stats`: recipes beside the `reference`, or else a model's training data.

    Unless that `is_chosen`, it is the burgers', and only burgers are compared with it.
    """

    def __init__(
        self,
        reference: Data | None,
        model: str | Path | None,
        holdout: Data | None,
        threads: int | None,
        is_chosen: bool,
    ) -> None:
        from burgerctl.analysis.comparison_report import load_reference

        known, self.holdout = _read_whole(model, reference), _read_whole(model, holdout)
        label = reference if isinstance(reference, str) else "the reference"
        self.reference = load_reference(known, label, model or "burger")
        self.model, self.threads, self.is_chosen = model, threads_of(threads), is_chosen

    def statistics(
        self, sources: Sequence[DataSource], may_be_empty: bool = False, watch: Watch = iter
    ) -> "SampleStatistics":
        """The statistics of all the sources, each read from a partial summary or computed from recipes."""
        from burgerctl.analysis import sample_statistics as counting

        known, consistency = self.reference.recipes, ConsistencyCheck(converted=True)
        lists = None if known is None else counting.ReferenceLists(known)
        summaries = {each for each in sources if isinstance(each, str) and counting.is_statistics_file(each)}

        def is_summary(source: DataSource) -> bool:
            return isinstance(source, str) and source in summaries

        files = (
            watch(input_for(self.model, [source], consistency, may_be_empty, _PIECE_BYTES))
            for source in sources
            if not is_summary(source)
        )
        converter = partial(self.reference.converter, self.is_chosen)
        computed = counting.statistics_by_file(files, lists, converter, self.threads)

        def by_source() -> Iterator[tuple[str, "SampleStatistics"]]:
            for source in sources:
                name = source if isinstance(source, str) else "the recipes"
                statistics = counting.read_statistics(Path(name)) if is_summary(source) else next(computed)
                if lists is not None and statistics.reference != lists.digest:
                    raise BurgerctlError(
                        f"{name} was not made with this --reference; give both `stats` the same"
                    )
                yield name, statistics

        return counting.merge(by_source())

    def report(self, statistics: "SampleStatistics") -> "ComparisonReport":
        from burgerctl.analysis.comparison_report import ComparisonReport

        is_comparable = self.is_chosen or self.reference.covers(statistics.summary)
        return ComparisonReport(
            statistics, self.reference if is_comparable else None, self.holdout, self.threads
        )


def compare(
    recipes: Data,
    *,
    reference: Data | None = None,
    model: "str | Path | Model" = "burger",
    holdout: Data | None = None,
) -> dict[str, float | None]:
    """The `comparison` of `stats --json`, against `reference` or else the model's training data."""
    folder = None if model == "burger" else folder_of(model)
    job = Comparison(reference, folder, holdout, threads=1, is_chosen=True)
    return job.report(job.statistics(sources_of(recipes) or [Recipes.join([])])).comparison


def annotated(
    sources: Sequence[DataSource],
    properties: Tables,
    matching: Tables,
    model: str | Path | None,
    likelihood: bool,
    reference: Data | None,
    device: str,
    threads: int | None,
    watch: Watch = iter,
) -> RecipeStream:
    """The job of `annotate`, which decides by the first batch what can be added.

    Without a `model`, the likelihood is the burgers' if these are burgers.
    """
    from burgerctl.analysis.annotation import LIKELIHOOD, AnnotationJob, NearestReference

    threads = threads_of(threads)
    header = read_checkpoint(model_folder(model or "burger"), "mask").header
    items = watch(input_for(model, sources, may_be_empty=True))
    if (first_item := next(items, None)) is None:
        return RecipeStream(lambda finish: [], "")
    own, foods = read_tables(tables_of(properties), tables_of(matching))
    first = batches_in(first_item)[0]
    known = None if reference is None else read_reference(model, sources_of(reference), first)
    if likelihood and model is None and not mostly_among(first.names, first.counts(), header.names):
        say = log.info if are_elements(first.names) else log.warning
        say("these are no burgers, so they get no likelihood; name their model with --model")
        likelihood = False
    unit = usual_unit(first.names) if model is None else header.unit
    columns = load_properties(own, first.names, foods, header.charges, unit)
    if CHARGE in map(fold, first.property_names()) and not is_summed(first, CHARGE):  # It was measured.
        columns = [column for column in columns if not (column.built_in and column.name == CHARGE)]
    if not (columns or likelihood or known is not None):
        log.warning("nothing to add to these recipes; see --properties, --model and --reference")
    loaded = None
    if likelihood:
        from burgerctl.models.model import Model

        loaded = Model(model or "burger", device, recipes=0)
        loaded.fast_mask(LIKELIHOOD)
    nearest = None if known is None else NearestReference(known)
    job = AnnotationJob(chain([first_item], items), Totals(columns, unit), loaded, nearest)
    return RecipeStream(partial(job.results, threads), unit_of(first) if model is None else unit, foods)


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
) -> PublicRecipes:
    """The recipes with nutrition, your own properties, the likelihood and the nearest `reference`."""
    sources, folder = sources_of(recipes), None if model is None else folder_of(model)
    return annotated(sources, properties, matching, folder, likelihood, reference, device, threads).joined()


def _plotted_front(
    stream: Iterator["ScoredBatch"], scorer: "Scorer", mark_files: Sequence[str], plot: Path
) -> "ScoredRecipes":
    """Return the stream's Pareto front, after plotting it among a sample of the recipes and the marks."""
    from burgerctl.analysis.formatting import title_of
    from burgerctl.analysis.plots.trade_off import LabelledPoints, ScatterSample, trade_off
    from burgerctl.analysis.ranking import pareto_front

    # These are read first, so that a bad file is refused before the long stream is consumed.
    marked_batches = [(file, list(read_for(None, [file]))) for file in mark_files]
    sample = ScatterSample()

    def sampled() -> Iterator["ScoredBatch"]:
        for recipes, scores in stream:
            sample.add(scores[np.isfinite(scores).all(1)])
            yield recipes, scores

    front = pareto_front(sampled())
    marks = []
    for file, batches in marked_batches:
        try:
            scored = list(scorer.fresh_copy().stream(batches))
        except BurgerctlError as error:
            raise BurgerctlError(f"--mark {file}: {error}") from None
        pairs = (pair for recipes, scores in scored for pair in zip(recipes, scores))
        points = [(title_of(record, number), point) for number, (record, point) in enumerate(pairs)]
        marks.append(LabelledPoints(Path(file).name, points))
    criteria = [(criterion.name, criterion.lowest) for criterion in scorer.criteria]
    save_plot(plot, lambda: trade_off(sample, front.scores, criteria, marks))
    return front


def ranked(
    sources: Sequence[DataSource],
    by: Names,
    top: int | None,
    lowest: bool,
    pareto: bool,
    distinct: str,
    properties: Tables,
    matching: Tables,
    plot: Path | None = None,
    marks: Sequence[str] = (),
    watch: Watch = iter,
) -> RecipeStream:
    """The job of `rank`. The `plot` shows the Pareto front, and labels the recipes of the files `marks`."""
    from burgerctl.analysis import ranking
    from burgerctl.analysis.rank_criteria import Scorer
    from burgerctl.brief.goals import Goal

    criteria = [Goal.parse(text, lowest) for text in names_of(by)]
    if pareto and len(criteria) < 2:
        raise UsageError("--pareto needs two or more --by, such as --by protein --by sodium:low")
    if plot and not (pareto and len(criteria) == 2):
        raise UsageError("--plot draws a front, so it needs --pareto and exactly two --by")
    if marks and not plot:
        raise UsageError("--mark labels recipes on a picture; add --plot FILE")
    scorer = Scorer(criteria, *read_tables(tables_of(properties), tables_of(matching)))
    batches = unless_empty(
        watch(read_for(None, sources, ConsistencyCheck(converted=True), may_be_empty=True))
    )
    if batches is None:
        return RecipeStream(lambda finish: [], "")
    stream = scorer.stream(batches)
    if pareto:
        front = _plotted_front(stream, scorer, marks, plot) if plot else ranking.pareto_front(stream)
        chosen = scorer.with_totals(ranking.thin_front(front.recipes, top, distinct))
    else:
        chosen = scorer.with_totals(ranking.best(stream, top or 10, distinct))
    return RecipeStream(lambda finish: [finish(chosen)], scorer.unit, scorer.matching)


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
) -> PublicRecipes:
    """The best recipes without near-duplicates: ten of them, or the whole Pareto front."""
    if not by:
        raise UsageError("by needs a name, and two or more for a Pareto front")
    if distinct not in ("auto", "lists", "amounts", "none"):
        raise UsageError(f"distinct is auto, lists, amounts or none, not {distinct!r}")
    limit = None if top is None else checked_count(top, "top", least=1)
    return ranked(sources_of(recipes), by, limit, lowest, pareto, distinct, properties, matching).joined()
