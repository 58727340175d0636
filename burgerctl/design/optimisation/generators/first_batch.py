"""A designed experiment over the declared search space, for a laboratory that has no recipe yet."""

import logging
from collections.abc import Iterator
from functools import cache

import numpy as np

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.design.brief.contradiction import clauses_of
from burgerctl.design.brief.programme import Programme
from burgerctl.design.optimisation.generators.interface import SearchContext
from burgerctl.design.optimisation.generators.variation import Variation
from burgerctl.design.optimisation.pool import Origin, Proposal
from burgerctl.design.optimisation.space.distance import PLAIN_RESOLUTION, are_twins, nearest
from burgerctl.engine.surrogate.d_optimal import ResponseModel, exchange

log = logging.getLogger(__name__)

_JITTER = 0.004
_VERTEX_SEARCHES, _CANDIDATES, _REFINEMENTS = 300, 2400, 3
_GAPS, _EFFICIENCY = (0.3, 0.15), 0.975
"""A design keeps the widest of these gaps between its runs that leaves it this efficient."""
_WORK = 200
"""The exchange starts afresh so many times, divided by the number of runs."""


def _vertices(variation: Variation) -> Floats:
    """The amounts at vertices of the allowed region, which linear programmes find in random directions."""
    space, rng = variation.space, variation.rng
    n, width = len(space.names), space.constraints.width
    programme = Programme(clauses_of(space.constraints), n, width)
    directions = rng.standard_normal((min(_VERTEX_SEARCHES, 6 * 2**n), n + width))
    vertices = [vertex[0] for vertex in map(programme.vertex, directions if n else ()) if vertex is not None]
    table = np.array(vertices or [np.zeros(n)])
    return table[np.unique(np.round(table / (table.max(0) + 1e-300), 6), axis=0, return_index=True)[1]]


def _design_levels(variation: Variation, rows: int) -> Floats:
    """Random settings: categories, declared levels, and the ends and the middle of each range."""
    space, rng = variation.space, variation.rng
    codes = space.fill_settings(np.full((rows, len(space.settings)), np.nan), rng)
    for index, (setting, (low, high)) in enumerate(zip(space.settings, space.constraints.spans.T)):
        if not setting.categories and index not in space.setting_levels:
            low, high = max(low, setting.values[0]), min(high, setting.values[-1])
            levels = rng.choice([low, (low + high) / 2, high], rows, p=[0.4, 0.2, 0.4])
            # Where a clause ties a setting to other inputs, its limits may lie anywhere in the range.
            codes[:, index] = np.where(rng.random(rows) < 0.9, levels, codes[:, index])
    return codes


def _finished(variation: Variation, table: Floats, codes: Floats) -> Experiments:
    """Rounding may take a vertex across a slanting bound, so a slightly moved copy is offered too."""
    moved = table * np.exp(_JITTER * variation.rng.standard_normal(table.shape))
    exact = variation.finish(table, codes, keep_ranges=False)
    if len(exact) == len(table):
        return exact
    return Experiments.join([exact, variation.finish(moved, codes, keep_ranges=False)])


def spanning_points(variation: Variation) -> Experiments:
    """Vertices, the midpoints of pairs and of triples of them, and the centroid, each at random settings."""
    rng, vertices = variation.rng, _vertices(variation)
    count = _CANDIDATES // 4
    blends = [vertices[rng.integers(len(vertices), size=(size, count))].mean(0) for size in (1, 2, 2, 3)]
    table = np.vstack([vertices, *blends, vertices.mean(0, keepdims=True).repeat(16, 0)])
    points = _finished(variation, table, _design_levels(variation, len(table)))
    if not len(points):
        raise BurgerctlError(f"no recipe was found that meets the brief: {variation.obstacle()}")
    return points.take(points.first_occurrences())


def _neighbours(variation: Variation, design: Experiments, points: Experiments) -> Experiments:
    """The runs with one setting changed, with other amounts, or with amount moved between two ingredients."""
    rng, count = variation.rng, _CANDIDATES
    runs = design.take(rng.integers(len(design), size=count))
    table, codes, rows = runs.recipes.dense(), runs.codes.copy(), np.arange(count)
    move = rng.integers(3, size=count)
    if codes.size:
        is_changed = (move[:, None] == 0) & (
            np.arange(codes.shape[1]) == rng.integers(codes.shape[1], size=(count, 1))
        )
        codes = np.where(is_changed, _design_levels(variation, count), codes)
    if table.size:
        others = points.recipes.dense()
        table = np.where(move[:, None] == 1, others[rng.integers(len(others), size=count)], table)
        taker, giver = rng.integers(table.shape[1], size=(2, count))
        room, spare = others.max(0)[taker] - table[rows, taker], table[rows, giver] - others.min(0)[giver]
        if variation.space.constraints.total is not None:
            room = spare = np.minimum(room, spare)
        shares = (move == 2) * rng.choice([1, 1, 0.5, 0.25], count)
        table[rows, taker] += shares * room
        table[rows, giver] -= shares * spare
    return variation.finish(np.where(table > 1e-9 * table.max(initial=0), table, 0), codes, keep_ranges=False)


def _report(model: ResponseModel, runs: int) -> None:
    if runs < model.main_effects:
        log.warning(
            "%d experiments are too few to estimate the main effects; that takes %d, so raise --n",
            runs,
            model.main_effects,
        )
    elif runs < model.terms:
        log.info(
            "this design is D-optimal for the main effects; a quadratic model takes %d runs", model.terms
        )
    else:
        log.info("this design is D-optimal for a quadratic model, which has %d terms", model.terms)


class OptimalDesign:
    """Proposes the runs of one design. Pending experiments count as runs that it has already."""

    def propose(self, context: SearchContext) -> Iterator[Proposal]:
        variation, metric, made = context.variation, context.problem.space.metric, context.campaign.made

        def usable(experiments: Experiments) -> Experiments:
            if context.problem.shared:
                experiments = context.problem.with_shared(experiments, shared_values)
            experiments = experiments.take(experiments.first_occurrences())
            return experiments.where(
                nearest(metric.points(experiments), metric.points(made))[1] >= PLAIN_RESOLUTION
            )

        spanning = spanning_points(variation)
        shared_values = (
            context.problem.least_tried_shared(spanning, made) if context.problem.shared else np.zeros(0)
        )
        if not len(points := usable(spanning)):
            return
        model = ResponseModel.spanning(metric.points(points))
        earlier = model.matrix(metric.points(made))
        prior = model.prior(len(made) + context.n) + earlier.T @ earlier

        def best_design(candidates: Experiments, starts: list[Ints], gap: float) -> tuple[Experiments, float]:
            coordinates = metric.points(candidates)
            matrix = model.matrix(coordinates)

            @cache
            def twins_of(row: int) -> Bools:
                return are_twins(coordinates, coordinates[row], gap)

            designs = (exchange(matrix, prior, start, context.n, twins_of, context.rng) for start in starts)
            rows, log_determinant = max(designs, key=lambda design: design[1])
            return candidates.take(rows), log_determinant

        afresh = [np.zeros(0, np.int64)] * (1 + _WORK // context.n)
        design, best = best_design(points, afresh, PLAIN_RESOLUTION)
        for _ in range(_REFINEMENTS):
            candidates = usable(Experiments.join([design, _neighbours(variation, design, points)]))
            design, best = best_design(candidates, [np.arange(len(design))], PLAIN_RESOLUTION)
        # The optimum spends spare runs on near repeats. Runs further apart also show a wrong model.
        for gap in _GAPS:
            spread, log_determinant = best_design(Experiments.join([design, points]), afresh, gap)
            terms = model.terms if len(made) + context.n >= model.terms else model.main_effects
            efficiency = np.exp((log_determinant - best) / terms)
            if len(spread) == len(design) and efficiency >= _EFFICIENCY:
                design = spread
                break
        _report(model, len(made) + len(design))
        yield Proposal(design, Origin.varied, is_new=True)
