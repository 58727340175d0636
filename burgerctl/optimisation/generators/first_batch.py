"""A D-optimal design over the declared search space, for a laboratory that has no results yet.

A design that can estimate a full quadratic model is optimal for that. A smaller one is Bayesian D-optimal
(DuMouchel and Jones 1994): the main effects have no prior, and the second-order terms a tight one, so that
the runs which the main effects can spare go to curvature and not to repeats.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

from burgerctl.brief.contradiction import Programme, clauses_of
from burgerctl.data.digits import tidied
from burgerctl.data.errors import BurgerctlError
from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats, Ints
from burgerctl.optimisation.generators.interface import SearchContext
from burgerctl.optimisation.generators.variation import Variation
from burgerctl.optimisation.pool import Origin, Proposal
from burgerctl.optimisation.space.distance import PLAIN_RESOLUTION, nearest

_MAX_INTERACTING = 16
"""With more factors, the second-order terms are only the squares."""
_RANK_TOLERANCE = 2e-3
"""A direction in which the candidates vary less than this is held by a constraint, up to rounding."""
_PRIOR_PRECISION = 2.0
"""That of each second-order term, times their number, in a design that is too small for them all."""
_RIDGE = 1e-4
_MAX_PASSES = 8
log = logging.getLogger(__name__)

_JITTER = 0.004
_VERTEX_SEARCHES, _CANDIDATES, _REFINEMENTS = 300, 2400, 3
_GAPS, _EFFICIENCY = (0.3, 0.15), 0.975
"""A design keeps the widest of these gaps between its runs that leaves it this efficient."""
_WORK = 200
"""The exchange starts afresh so many times, divided by the number of runs."""


def _whitening(columns: Floats) -> Floats:
    """The matrix that turns the columns into orthonormal ones, of mean square 1, and drops dependent ones."""
    values, vectors = np.linalg.eigh(columns.T @ columns / len(columns))
    kept = values > _RANK_TOLERANCE**2 * max(1.0, values.max(initial=0))
    return vectors[:, kept] / np.sqrt(values[kept])


def _second_order(factors: Floats) -> Floats:
    if factors.shape[1] > _MAX_INTERACTING:
        return factors**2
    first, second = np.triu_indices(factors.shape[1])
    return factors[:, first] * factors[:, second]


@dataclass(frozen=True)
class ResponseModel:
    """The terms of a quadratic model, less those that constraints make dependent.

    With a fixed total they span the same functions as Scheffé's mixture polynomials.
    """

    centre: Floats
    to_linear: Floats
    regression: Floats
    to_quadratic: Floats

    @classmethod
    def spanning(cls, points: Floats) -> "ResponseModel":
        """The points are spread over the region, and each coordinate has a range of about 1."""
        centre = points.mean(0)
        to_linear = _whitening(points - centre)
        linear = np.c_[np.ones(len(points)), (points - centre) @ to_linear]
        second = _second_order(points - centre)
        regression = linear.T @ second / len(points)
        return cls(centre, to_linear, regression, _whitening(second - linear @ regression))

    @property
    def main_effects(self) -> int:
        """The number of terms of the linear model, with its constant."""
        return 1 + int(self.to_linear.shape[1])

    @property
    def terms(self) -> int:
        return self.main_effects + int(self.to_quadratic.shape[1])

    def matrix(self, points: Floats) -> Floats:
        linear = np.c_[np.ones(len(points)), (points - self.centre) @ self.to_linear]
        second = _second_order(points - self.centre) - linear @ self.regression
        return np.c_[linear, second @ self.to_quadratic]

    def prior(self, runs: int) -> Floats:
        """The prior precision of the terms, for a design of so many runs."""
        second_order = self.terms - self.main_effects
        precision = _RIDGE if runs >= self.terms else _PRIOR_PRECISION * second_order
        return np.diag(np.r_[np.full(self.main_effects, _RIDGE), np.full(second_order, precision)])


class _Information:
    """The inverse of the information matrix, and each candidate's prediction variance under it."""

    def __init__(self, matrix: Floats, information: Floats) -> None:
        self._matrix = matrix
        self._inverse = np.linalg.inv(information)
        self.variances = ((matrix @ self._inverse) * matrix).sum(1)

    def covariances(self, row: int) -> Floats:
        return self._matrix @ (self._inverse @ self._matrix[row])

    def update(self, row: int, sign: int) -> None:
        """Add (1) or remove (-1) a run, by the Sherman-Morrison formula."""
        direction = self._inverse @ self._matrix[row]
        factor = sign / (1 + sign * self.variances[row])
        self._inverse -= factor * np.outer(direction, direction)
        self.variances = self.variances - factor * (self._matrix @ direction) ** 2


def exchange(
    matrix: Floats, prior: Floats, rows: Ints, n: int, too_near: Callable[[int], Bools], rng: Generator
) -> tuple[Ints, float]:
    """Extend `rows` to n runs and improve them. It returns them, and the log determinant that they reach.

    `matrix` has the terms of each candidate, and `too_near` marks those that cannot be run beside one.
    """
    chosen = rows.tolist() or [int(rng.integers(len(matrix)))]
    blocked = np.sum([too_near(row) for row in chosen], 0)

    def information() -> Floats:
        return prior + matrix[chosen].T @ matrix[chosen]

    state = _Information(matrix, information())
    while len(chosen) < n and (blocked == 0).any():
        gains = state.variances * rng.uniform(0.5, 1, len(matrix))
        chosen.append(row := int(np.where(blocked == 0, gains, -1).argmax()))
        state.update(row, 1)
        blocked += too_near(row)
    for _ in range(_MAX_PASSES):
        before, state = list(chosen), _Information(matrix, information())
        for slot, row in enumerate(before):
            ratios = (1 + state.variances) * (1 - state.variances[row]) + state.covariances(row) ** 2
            others = blocked - too_near(row)
            best = int(np.where(others == 0, ratios, 0).argmax())
            if others[best] == 0 and ratios[best] > 1 + 1e-4:
                state.update(best, 1)
                state.update(row, -1)
                chosen[slot], blocked = best, others + too_near(best)
        if chosen == before:
            break
    return np.array(chosen), float(np.linalg.slogdet(information())[1])


def _vertices(variation: Variation) -> Floats:
    """The amounts at vertices of the allowed region, which linear programmes find in random directions."""
    space, rng = variation.space, variation.rng
    n, width = len(space.names), space.constraints.width
    if not n:
        return np.zeros((1, 0))
    programme = Programme(clauses_of(space.constraints), n, width)
    directions = rng.standard_normal((min(_VERTEX_SEARCHES, 6 * 2**n), n + width))
    vertices = [vertex for vertex in map(programme.vertex, directions) if vertex is not None]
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
    # A vertex that the solver leaves a hair outside its bound would be moved a whole step inside.
    exact = variation.finish(tidied(table), codes, keep_ranges=False)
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
            def too_near(row: int) -> Bools:
                return np.asarray(np.abs(coordinates - coordinates[row]).max(1) < gap)

            designs = (exchange(matrix, prior, start, context.n, too_near, context.rng) for start in starts)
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
