"""What one run of `sample` is to write: a range of a plan's stream, or of its completions."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar, cast

import numpy as np

from burgerctl.analysis.nearest_known import KnownRecipes
from burgerctl.brief.constraints import Constraints
from burgerctl.brief.goals import Goal
from burgerctl.brief.request import Brief
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data import limits
from burgerctl.data.arrays import to_host
from burgerctl.data.errors import UsageError
from burgerctl.data.names import fold
from burgerctl.data.recipes import Floats, Recipes
from burgerctl.data.records.nearest import NEAREST_KNOWN
from burgerctl.data.settings import as_records
from burgerctl.formats.compression import compress
from burgerctl.formats.records.csv_out import WideTable
from burgerctl.formats.records.jsonl_out import lines_on_device, plain_lines
from burgerctl.formats.records.templates import PartialFormula
from burgerctl.formats.units import ATOMS
from burgerctl.formats.writing import Piece, SampleFormat
from burgerctl.machine.parallel import in_parallel
from burgerctl.machine.workers import in_order
from burgerctl.models.model import Model
from burgerctl.sampling.candidates import Candidates
from burgerctl.sampling.completion import Completer, completions
from burgerctl.sampling.goals import GoalScorer
from burgerctl.sampling.plan import SamplingPlan
from burgerctl.sampling.planning import plan_sampling, symbol_table
from burgerctl.sampling.shortlist import ShortlistSearch
from burgerctl.sampling.spacing import ShareIndex, Spacing
from burgerctl.sampling.stream import map_candidates, stretch
from burgerctl.version import __version__

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_HOST_ROWS = 8192
_MAX_REJECTIONS, _MAX_REJECTIONS_EACH = 30_000, 200
"""Spaced sampling gives up once it has rejected this many more than that many for each that it kept."""


def _states_amounts(constraints: Constraints) -> bool:
    """Whether the brief holds at one scale only, as a total, a step or a bound on an amount does."""
    has_absolute_bound = any(
        bound.weights.any() and any(limit != 0 for _, limit in bound.sides()) for bound in constraints.bounds
    )
    names_amounts = not (np.isnan(constraints.fixed).all() and np.isnan(constraints.declared_amounts).all())
    return bool(has_absolute_bound or names_amounts or constraints.total or constraints.steps)


@dataclass(frozen=True)
class SamplingJob:
    """The recipes `start` to `stop` of a run of n. With `partial`, they are completions of those recipes.

    With `spacing` each recipe depends on those before it, so the whole run is made, and then cut.
    """

    plan: SamplingPlan
    symbols: SymbolTable
    n: int
    start: int
    stop: int
    partial: Recipes | None = None
    grow: bool = False
    spacing: Spacing | None = None
    search: ShortlistSearch | None = None
    formula: PartialFormula | None = None
    """The template that `partial` comes from, if it is one."""
    in_formula_units: bool = False
    """Whether the results are turned from the model's unit into that of the template."""
    known: KnownRecipes | None = None
    """The recipes of --novel."""

    @classmethod
    def of(
        cls,
        model: Model,
        brief: Brief,
        seed: int,
        n: int,
        span: tuple[int, int],
        *,
        masks_only: bool = False,
        threads: int | None = None,
        goals: Sequence[Goal] = (),
        partial: Recipes | None = None,
        grow: bool = False,
        formula: PartialFormula | None = None,
    ) -> "SamplingJob":
        """Plan the run. With `grow`, ingredients may be added to the `partial` recipes."""
        if goals and (partial is not None or masks_only):
            raise UsageError("goals need whole recipes; drop --masks-only or --complete, and use --with")
        is_spaced = bool(goals) or brief.asks_for_spacing
        most = limits.SHORTLIST if goals else limits.SPACED_SAMPLES
        if is_spaced and n > most:
            raise UsageError(f"--n is at most {most:,} where the results are kept apart, the limit")
        symbols = symbol_table(model, brief, bool(goals))
        plan = plan_sampling(
            model,
            brief,
            seed,
            masks_only=masks_only,
            threads=threads,
            completing=partial is not None,
            goals=goals,
            expected=n,
            symbols=symbols,
        )
        spacing = Spacing(brief, model.input) if is_spaced else None
        search = None
        if goals and spacing is not None:
            search = ShortlistSearch(plan, GoalScorer(goals, plan.model, plan.constraints, symbols), spacing)
        in_formula_units = formula is not None and formula.has_own_units and not masks_only
        if in_formula_units and _states_amounts(plan.constraints):
            in_formula_units = False
            if plan.constraints.total is None:
                log.warning(
                    "this model takes the brief's amounts in its own unit, so the results are in it too"
                )
        novel = Recipes.join(cast(Sequence[Recipes], brief.novel))
        known = KnownRecipes(novel, model.unit) if len(novel) else None
        return cls(plan, symbols, n, *span, partial, grow, spacing, search, formula, in_formula_units, known)

    @property
    def unit(self) -> str:
        """The unit of results that name none."""
        return ATOMS.symbol if self.in_formula_units else self.plan.model.unit

    def _stream(self, n: int, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        if self.partial is None:
            return stretch(self.plan, start, stop, finish)
        completer = Completer(self.plan, self.partial, self.grow, self.formula)
        return completions(completer, self.partial, n, start, stop, finish)

    def _spaced(self, spacing: Spacing) -> Recipes:
        """The first n of the stream that are far from the known recipes and from the earlier ones."""
        taken = ShareIndex.empty(len(spacing.names))
        parts: list[Recipes] = []
        missing, rejected = self.n, 0
        for batch in self._stream(limits.COUNT, 0, limits.COUNT, lambda batch: batch):
            rows = spacing.choose(batch, spacing.have_new_lists(batch), [(missing, [])], taken)
            parts.append(batch.take(rows))
            missing -= len(rows)
            rejected = max(0, rejected + len(batch) - _MAX_REJECTIONS_EACH * len(rows))
            if not missing or rejected > _MAX_REJECTIONS:
                break
        return Recipes.join(parts)

    @cached_property
    def _whole_run(self) -> Recipes:
        assert self.spacing is not None
        recipes = self.search.run(self.n) if self.search else self._spaced(self.spacing)
        if len(recipes) < self.n:
            log.warning(
                "only %s recipes are far enough apart; a lower --min-distance gives more", f"{len(recipes):,}"
            )
        return recipes.numbered(0)

    def _explained(self, spacing: Spacing, recipes: Recipes) -> Recipes:
        """The recipes with their `nearest_known` by the distance that keeps them apart."""
        if self.known is None:
            return recipes
        return recipes.with_column(NEAREST_KNOWN, self.known.explain(recipes, *spacing.nearest(recipes)))

    def batches(self, start: int, stop: int, finish: Callable[[Recipes], Result]) -> Iterator[Result]:
        """Yield the recipes `start` to `stop` in batches, each passed through `finish`."""

        def finished(batch: Recipes) -> Result:
            return finish(
                self.formula.in_own_units(batch) if self.formula and self.in_formula_units else batch
            )

        if self.spacing is None or start >= stop:
            return self._stream(self.n, start, stop, finished)
        parts = self._whole_run.part(start, stop).parts(8192)
        return (finished(self._explained(self.spacing, part)) for part in parts)

    def pieces(self, start: int, stop: int, writer: SampleFormat) -> Iterator[Piece]:
        """Yield the recipes `start` to `stop` as the writer encodes them."""
        plan, threads = self.plan, self.plan.threads
        if not plan.model.samples_on_device:
            return self.batches(start, stop, writer.piece)
        setting_ranges, last_keys = plan.setting_ranges, plan.last_keys

        def lines(batch: Candidates, first: int) -> Piece:
            text = lines_on_device(batch.recipes, first, setting_ranges, batch.covariates, last_keys)
            return cast(bytes, batch.recipes.xp.fetch(text).data), len(batch.recipes)

        def compressed(piece: Piece) -> Piece:
            return compress(piece[0], writer.compression), piece[1]

        def fetched(batch: Candidates, first: int) -> list[tuple[Recipes, Floats, int]]:
            recipes, codes = batch.recipes.to_host(), to_host(batch.covariates)
            rows = range(0, len(recipes), _HOST_ROWS)
            return [(recipes.part(r, r + _HOST_ROWS), codes[r : r + _HOST_ROWS], first + r) for r in rows]

        def encoded(part: tuple[Recipes, Floats, int]) -> Piece:
            recipes, codes, first = part
            return writer.piece(as_records(recipes, codes, setting_ranges, last_keys).numbered(first))

        if writer.form == "jsonl":
            texts = map_candidates(plan, start, stop, lines)
            return in_order(compressed, texts, threads) if writer.compression else texts
        if writer.form in ("parquet", "safetensors") and not (setting_ranges or last_keys):
            return self.batches(start, stop, writer.piece)
        # The host formats these, on all its cores.
        parts = chain.from_iterable(map_candidates(plan, start, stop, fetched))
        return in_parallel(encoded, parts, threads, count=(stop - start) // _HOST_ROWS)

    @cached_property
    def _known_text(self) -> bytes:
        return b"" if self.known is None else plain_lines(self.known.recipes)

    @property
    def table(self) -> WideTable:
        """The columns of the output as a CSV."""
        model = self.plan.model
        partials = [] if self.partial is None else [self.partial]
        has_names = any("name" in record for partial in partials for record in partial.records or ())
        carried = [name for partial in partials for name in partial.setting_names()]
        masks_only = self.plan.masks_only
        drawn = () if masks_only else model.settings
        settings = list({fold(name): name for name in (*carried, *drawn)}.values())
        has_origins = self.plan.variation is not None
        keys = ["id", *(["name"] if has_names else []), *(["origin"] if has_origins else [])]
        scorer = self.search.scorer if self.search else None
        predicted = list(
            dict.fromkeys([*self.plan.constraints.predicted, *(scorer.predicted if scorer else ())])
        )
        return WideTable(
            keys,
            model.ingredients,
            settings,
            list(scorer.properties.values()) if scorer else [],
            has_unit=bool(model.record_keys()) or self.in_formula_units,
            predictions=predicted,
            remarks=[
                *(model.predictor.only(predicted).caveats if model.predictor and predicted else []),
                *(self.known.column_titles() if self.known else []),
            ],
            mark_encoding=not self._known_text.isascii(),
            whole=frozenset(("ingredient", name) for name in model.ingredients if masks_only),
        )

    @property
    def fingerprint(self) -> dict[str, Any]:
        """Everything that decides the output's bytes. A brief counts by its meaning, not by its spelling."""
        plan, constraints = self.plan, self.plan.constraints
        arrays = [
            constraints.required,
            constraints.banned,
            constraints.fixed,
            constraints.step_sizes,
            constraints.spans,
            np.array([plan.masks_only, self.grow, bool(constraints.neutrality)]),
        ]
        for target in (plan.mask_target, plan.score_target):
            if target:
                arrays.append(np.append(target.values, target.guidance))
        if constraints.total:
            arrays.append(np.append(constraints.total.weights, constraints.total.low))
        if plan.predictor:
            arrays.append(np.array(plan.predictor.predictor.digest))
        arrays += [formula.values for formula in constraints.formulas if formula]
        if plan.variation is not None:
            recipes, settings, labels = plan.variation.originals
            arrays += [np.array(plan.variation.meaning()), recipes.hashes(), settings, np.array(repr(labels))]
        if self.spacing is not None:
            arrays.append(np.array([self.spacing.distance, self.spacing.asks_for_new_lists]))
        if self.search is not None:
            arrays.append(np.array(self.search.scorer.digest))
        if self.formula is not None:
            arrays.append(np.array(self.formula.text))
        bounds = sorted(bound.meaning() for bound in constraints.bounds)
        digest = hashlib.sha256(b"".join([*(array.tobytes() for array in arrays), *bounds, self._known_text]))
        for part in self.partial.parts(8192) if self.partial is not None else ():
            digest.update(plain_lines(part))
        return plan.model.fingerprint | {
            "version": __version__,
            "seed": self.plan.seed,
            "brief": digest.hexdigest()[:16],
            "--n or shard": [self.n, self.start, self.stop],
        }
