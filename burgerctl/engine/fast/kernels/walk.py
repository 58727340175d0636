"""`plain.additions.walk` as one kernel.

A tile of slots goes through the network together, each at its own step, and a slot whose recipe is done
takes the next. The first layer and the pair corrections are running sums. The first two steps have few
states, so their weights come from a table. Logits are in bits, and ingredient i of n lies in lane i // v of
vector i % v, for v vectors: the lanes' sums are then those of 16 runs of ingredients, and a draw is two
short searches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Singles,
    aligned,
    fused,
    larger,
    largest,
    load,
    spread,
    store,
    total,
    whole_lanes,
    zero_unless_above,
)
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints
from burgerctl.engine.fast.paths import WalkRequest, WalkResult, count_basis
from burgerctl.engine.layers import (
    LOG2_E,
    TILE,
    HiddenLayers,
    accumulate,
    copy_row,
    linear,
    multiply,
    padded,
    panels,
    power_of_two,
)

_BARRED = -1e30
_LEAST_LOGIT = -60 * LOG2_E
_MOST_TABULATED = 2_000_000


class _MaskWeights(NamedTuple):
    sizes: Singles
    placed: Singles
    embedding: Singles
    aims: Singles
    gains: Singles
    """One for each row of `aims`: the terms of guidance."""
    hidden: HiddenLayers
    last: Singles
    bias: Singles
    pairs: Singles
    pair_rows: Ints
    """Each ingredient's row of `pairs`, or -1."""
    columns: Ints
    """Where each ingredient's logit lies."""
    openings: Singles
    opening_rows: Ints
    """For each size, the row of `openings` for the empty recipe, or -1. Those for one ingredient follow."""


class _Slots(NamedTuple):
    rows: Ints
    steps: Ints
    sums: Singles
    biases: Singles
    h: Singles
    products: Singles
    blended: Singles
    weights: Singles
    spare: Singles


@part
def _evaluate(net: _MaskWeights, slots: _Slots) -> None:
    h, width, zero = slots.h, slots.h.shape[1], spread(0)
    for term in range(len(net.gains)):
        for s in range(TILE):
            for c in range(0, width, LANES):
                given = load(net.placed, slots.steps[s], c) + load(net.aims, term, c)
                store(h, s, c, larger(load(slots.sums, s, c) + given, zero))
        for layer in range(len(net.hidden.biases)):
            multiply(h, net.hidden.weights, layer * width * width // LANES, width, slots.products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    store(
                        h, s, c, larger(load(slots.products, s, c) + load(net.hidden.biases, layer, c), zero)
                    )
        if len(net.gains) > 1:
            for s in range(TILE):
                accumulate(slots.blended, s, h, s, net.gains[term], term > 0)
    multiply(slots.blended, net.last, 0, width, slots.weights)
    for s in range(TILE):
        _exponentiate(slots.weights, slots.biases, s)


@part
def _exponentiate(table: Singles, biases: Singles, s: int) -> None:
    most = spread(_BARRED)
    for c in range(0, table.shape[1], LANES):
        most = larger(most, load(table, s, c) + load(biases, s, c))
    most = spread(largest(most))
    for c in range(0, table.shape[1], LANES):
        logits = load(table, s, c) + load(biases, s, c)
        weights = power_of_two(larger(logits - most, spread(_LEAST_LOGIT)))
        store(table, s, c, zero_unless_above(weights, logits, spread(_BARRED / 2)))


@part
def _search(running: Singles, vectors: int, share: np.float32) -> int:
    """The ingredient at which the weights reach this share of their sum, which is never one of no weight.

    Row 0 holds the running sums within each lane. Row 1 takes those across the lanes.
    """
    last, reached = (vectors - 1) * LANES, np.float32(0)
    for lane in range(LANES):
        running[1, lane] = reached
        reached += running[0, last + lane]
    wanted, lane, within = share * reached, 0, 0
    for later in range(1, LANES):
        lane += running[1, later] < wanted
    left = min(wanted - running[1, lane], running[0, last + lane])
    for c in range(0, last, LANES):
        within += running[0, c + lane] < left
    return lane * vectors + within


@part
def _pick(
    table: Singles,
    at: int,
    net: _MaskWeights,
    route: WalkRequest,
    allowed: Singles,
    spare: Singles,
    path: WalkResult,
    row: int,
    step: int,
) -> None:
    """Draw from the weights in row `at`, unless the pick is forced, and note its chances."""
    vectors, pick = table.shape[1] // LANES, path.picks[step, row]
    sums = options = spread(0)
    for c in range(0, table.shape[1], LANES):
        weights = load(table, at, c)
        sums, options = sums + weights, fused(weights, load(allowed, 0, c), options)
        store(spare, 0, c, options)
    if pick < 0:
        found = _search(spare, vectors, np.float32(1) - route.uniform[step, row])
        pick = path.picks[step, row] = min(found, len(net.columns) - 1)
        if total(options) != total(sums):
            path.log_allowed[row] += math.log(total(options) / total(sums))
    if len(path.log_chance):
        path.log_chance[row] += math.log(table[at, net.columns[pick]] / total(sums))


@part
def _add(net: _MaskWeights, slots: _Slots, s: int, pick: int) -> None:
    accumulate(slots.sums, s, net.embedding, pick, np.float32(1), True)
    if net.pair_rows[pick] >= 0:
        accumulate(slots.biases, s, net.pairs, net.pair_rows[pick], np.float32(1), True)
    slots.biases[s, net.columns[pick]] = _BARRED


@part
def _admit(
    net: _MaskWeights, route: WalkRequest, allowed: Singles, slots: _Slots, path: WalkResult, s: int, row: int
) -> bool:
    """Take the row as far as the tables reach. If it then needs the network, it gets the slot."""
    step, opening = route.begin[row], net.opening_rows[route.sizes[row]]
    while opening >= 0 and step < min(2, route.end[row]):
        at = opening + step * (1 + path.picks[0, row])
        _pick(net.openings, at, net, route, allowed, slots.spare, path, row, step)
        step += 1
    if step >= route.end[row]:
        return False
    slots.rows[s], slots.steps[s] = row, step
    copy_row(slots.sums, s, net.sizes, route.sizes[row])
    copy_row(slots.biases, s, net.bias, 0)
    for earlier in range(step):
        _add(net, slots, s, path.picks[earlier, row])
    return True


@kernel
def _walk(
    net: _MaskWeights,
    route: WalkRequest,
    allowed: Singles,
    slots: _Slots,
    path: WalkResult,
    last_weights: Singles,
) -> None:
    following = busy = 0
    while True:
        for s in range(TILE):
            while slots.rows[s] < 0 and following < len(route.sizes):
                busy += _admit(net, route, allowed, slots, path, s, following)
                following += 1
        if not busy:
            return
        _evaluate(net, slots)
        for s in range(TILE):
            row, step = slots.rows[s], slots.steps[s]
            if row < 0:
                continue
            _pick(slots.weights, s, net, route, allowed, slots.spare, path, row, step)
            if step + 1 < route.end[row]:
                _add(net, slots, s, path.picks[step, row])
                slots.steps[s] += 1
                continue
            slots.rows[s], busy = -1, busy - 1
            if len(last_weights):
                copy_row(last_weights, row, slots.weights, s)


class Walker:
    """The mask network for one aim, laid out for the kernel. `tabulated` are the sizes worth a table."""

    def __init__(
        self, weights: Arrays, blend: Sequence[tuple[float, Floats]], staples: Bools, tabulated: Ints
    ) -> None:
        n, basis = len(staples), count_basis(len(staples))
        self.width = whole_lanes(weights["embedding"].shape[1])
        vectors = whole_lanes(n) // LANES
        self.columns = np.arange(n) % vectors * LANES + np.arange(n) // vectors
        pair_rows = np.full(n, -1)
        pair_rows[weights["common"]] = np.arange(len(weights["common"]))
        bias = np.where(staples, _BARRED, (weights["last.bias"] + weights["correction"]) * LOG2_E)
        self.network = _MaskWeights(
            padded(linear(basis, weights["size.weight"]) + weights["size.bias"]),
            padded(linear(basis, weights["placed.weight"])),
            padded(weights["embedding"]),
            padded(linear(np.vstack([features for _, features in blend]), weights["condition.weight"])),
            np.array([gain for gain, _ in blend], np.float32),
            HiddenLayers.of(weights, self.width),
            panels(self._laid_out(padded(weights["last.weight"]).T * LOG2_E).T),
            self._laid_out(bias[None], _BARRED),
            self._laid_out(weights["pair_correction"].T * LOG2_E),
            pair_rows,
            self.columns,
            aligned(0, LANES),
            np.full(n + 1, -1),
        )
        self._tabulate(tabulated[: _MOST_TABULATED // (n + 1) // whole_lanes(n)])

    def _laid_out(self, table: Floats, elsewhere: float = 0) -> Singles:
        result = np.full((len(table), whole_lanes(len(self.columns))), elsewhere, float)
        result[:, self.columns] = table
        return padded(result)

    def _tabulate(self, sizes: Ints) -> None:
        states = len(self.columns) + 1
        first = np.tile(np.arange(-1, states - 1), len(sizes))
        table = self._last_weights(sizes.repeat(states), first[None])
        self.network.opening_rows[sizes] = states * np.arange(len(sizes))
        self.network = self.network._replace(openings=table)

    def _last_weights(self, sizes: Ints, picks: Ints) -> Singles:
        held, table = (picks >= 0).sum(0), aligned(len(sizes), self.network.bias.shape[1])
        picks = np.vstack([picks, np.full(len(sizes), -1)])
        self._run(
            WalkRequest(sizes, np.zeros(picks.shape, np.float32), held, held + 1), picks, None, False, table
        )
        return table

    def _run(
        self, route: WalkRequest, picks: Ints, allowed: Floats | None, weighed: bool, table: Singles
    ) -> WalkResult:
        rows, outputs = len(route.sizes), self.network.bias.shape[1]
        h = aligned(TILE, self.width)
        slots = _Slots(
            np.full(TILE, -1),
            np.zeros(TILE, np.int64),
            aligned(TILE, self.width),
            aligned(TILE, outputs),
            h,
            aligned(TILE, self.width),
            aligned(TILE, self.width) if len(self.network.gains) > 1 else h,
            aligned(TILE, outputs),
            aligned(2, outputs),
        )
        path = WalkResult(picks, np.zeros(rows * weighed), np.zeros(rows))
        factors = np.ones(len(self.columns)) if allowed is None else allowed
        _walk(self.network, route, self._laid_out(factors[None]), slots, path, table)
        return path

    def __call__(self, route: WalkRequest, picks: Ints, allowed: Floats | None, weighed: bool) -> WalkResult:
        return self._run(route, picks, allowed, weighed, aligned(0, LANES))
