"""`plain.additions.walk` as one kernel.

A tile of slots goes through the network together, each at its own step, and a slot whose recipe is done takes
the next recipe. The first layer and the pair corrections are running sums. The first two steps have few
possible states, so their weights, the *openings*, come from a table.

Logits are in base 2. With v vectors of outputs, ingredient i lies in lane i // v of vector i % v. The lanes'
sums are then those of 16 runs of consecutive ingredients, and a draw is two short searches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Singles,
    aligned_zeros,
    broadcast,
    fma,
    load,
    maximum,
    reduce_max,
    reduce_sum,
    round_up_to_lanes,
    store,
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
    exp2,
    linear,
    matmul,
    pad_to_lanes,
    to_panels,
)

_BARRED = -1e30
"""The logit of an ingredient that cannot be added."""
_MIN_LOGIT = -60 * LOG2_E
_MAX_OPENING_CELLS = 2_000_000
"""The largest number of cells in the table of openings."""


class _MaskWeights(NamedTuple):
    """The network's weights, padded to whole lanes.

    `sizes`, `placed`, `embedding` and `conditions` hold what the first layer gets from each final size, count
    so far, ingredient and term of guidance.
    """

    sizes: Singles
    placed: Singles
    embedding: Singles
    conditions: Singles
    guidance_weights: Singles
    """The weight of each row of `conditions`."""
    hidden: HiddenLayers
    last: Singles
    bias: Singles
    pairs: Singles
    pair_rows: Ints
    """Each ingredient's row of `pairs`, or -1."""
    columns: Ints
    """The column of each ingredient's logit."""
    openings: Singles
    opening_rows: Ints
    """For each size, the row of `openings` for the empty recipe, or -1. Those for one ingredient follow."""


class _Slots(NamedTuple):
    """The state of the TILE recipes that are in progress. `rows` names each slot's recipe, or is -1.

    `sums` is the first layer so far, and `biases` are the logits' biases with the pair corrections so far.
    The network leaves the unnormalised chances of the next ingredient in `weights`. The rest is scratch
    space.
    """

    rows: Ints
    steps: Ints
    sums: Singles
    biases: Singles
    h: Singles
    products: Singles
    blended: Singles
    weights: Singles
    running_sums: Singles


@part
def _evaluate(net: _MaskWeights, slots: _Slots) -> None:
    """Run the network on all slots, and write the next ingredient's weights to `slots.weights`."""
    h = slots.h
    width = h.shape[1]
    zero = broadcast(0)
    for term in range(len(net.guidance_weights)):
        for s in range(TILE):
            for c in range(0, width, LANES):
                step_input = load(net.placed, slots.steps[s], c) + load(net.conditions, term, c)
                store(h, s, c, maximum(load(slots.sums, s, c) + step_input, zero))
        for layer in range(len(net.hidden.biases)):
            matmul(h, net.hidden.weights, layer * width * width // LANES, width, slots.products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    preactivation = load(slots.products, s, c) + load(net.hidden.biases, layer, c)
                    store(h, s, c, maximum(preactivation, zero))
        if len(net.guidance_weights) > 1:
            for s in range(TILE):
                accumulate(slots.blended, s, h, s, net.guidance_weights[term], term > 0)
    matmul(slots.blended, net.last, 0, width, slots.weights)
    for s in range(TILE):
        _exponentiate(slots.weights, slots.biases, s)


@part
def _exponentiate(table: Singles, biases: Singles, s: int) -> None:
    """Replace row s of the logits with 2^(logit + bias - their maximum), and with zero where barred."""
    max_logit = broadcast(_BARRED)
    for c in range(0, table.shape[1], LANES):
        max_logit = maximum(max_logit, load(table, s, c) + load(biases, s, c))
    max_logit = broadcast(reduce_max(max_logit))
    for c in range(0, table.shape[1], LANES):
        logits = load(table, s, c) + load(biases, s, c)
        weights = exp2(maximum(logits - max_logit, broadcast(_MIN_LOGIT)))
        store(table, s, c, zero_unless_above(weights, logits, broadcast(_BARRED / 2)))


@part
def _inverse_cdf(running: Singles, vectors: int, share: np.float32) -> int:
    """The ingredient at which the weights reach this share of their sum, which is never one of zero weight.

    Row 0 of `running` holds the cumulative sums within each lane. Row 1 is filled with those across the
    lanes.
    """
    last_vector = (vectors - 1) * LANES
    cumulative = np.float32(0)
    for lane in range(LANES):
        running[1, lane] = cumulative
        cumulative += running[0, last_vector + lane]
    threshold = share * cumulative
    lane = 0
    for later in range(1, LANES):
        lane += running[1, later] < threshold
    remainder = min(threshold - running[1, lane], running[0, last_vector + lane])
    vector = 0
    for c in range(0, last_vector, LANES):
        vector += running[0, c + lane] < remainder
    return lane * vectors + vector


@part
def _pick(
    table: Singles,
    table_row: int,
    net: _MaskWeights,
    request: WalkRequest,
    allowed: Singles,
    running_sums: Singles,
    result: WalkResult,
    row: int,
    step: int,
) -> None:
    """Draw a step's ingredient from a row of weights, unless it is given, and add up the log chances."""
    vectors = table.shape[1] // LANES
    pick = result.picks[step, row]
    sums = allowed_sums = broadcast(0)
    for c in range(0, table.shape[1], LANES):
        weights = load(table, table_row, c)
        sums = sums + weights
        allowed_sums = fma(weights, load(allowed, 0, c), allowed_sums)
        store(running_sums, 0, c, allowed_sums)
    if pick < 0:
        drawn = _inverse_cdf(running_sums, vectors, np.float32(1) - request.uniform[step, row])
        pick = result.picks[step, row] = min(drawn, len(net.columns) - 1)
        if reduce_sum(allowed_sums) != reduce_sum(sums):
            result.log_allowed[row] += math.log(reduce_sum(allowed_sums) / reduce_sum(sums))
    if len(result.log_chance):
        result.log_chance[row] += math.log(table[table_row, net.columns[pick]] / reduce_sum(sums))


@part
def _add(net: _MaskWeights, slots: _Slots, s: int, pick: int) -> None:
    """Add an ingredient to slot s, and bar it from being picked again."""
    accumulate(slots.sums, s, net.embedding, pick, np.float32(1), True)
    if net.pair_rows[pick] >= 0:
        accumulate(slots.biases, s, net.pairs, net.pair_rows[pick], np.float32(1), True)
    slots.biases[s, net.columns[pick]] = _BARRED


@part
def _admit(
    net: _MaskWeights,
    request: WalkRequest,
    allowed: Singles,
    slots: _Slots,
    result: WalkResult,
    s: int,
    row: int,
) -> bool:
    """Take the row's steps that the table of openings covers, and return whether it has more.

    If it does, it is loaded into slot s.
    """
    step = request.begin[row]
    opening = net.opening_rows[request.sizes[row]]
    while opening >= 0 and step < min(2, request.end[row]):
        table_row = opening + step * (1 + result.picks[0, row])
        _pick(net.openings, table_row, net, request, allowed, slots.running_sums, result, row, step)
        step += 1
    if step >= request.end[row]:
        return False
    slots.rows[s], slots.steps[s] = row, step
    copy_row(slots.sums, s, net.sizes, request.sizes[row])
    copy_row(slots.biases, s, net.bias, 0)
    for earlier in range(step):
        _add(net, slots, s, result.picks[earlier, row])
    return True


@kernel
def _walk(
    net: _MaskWeights,
    request: WalkRequest,
    allowed: Singles,
    slots: _Slots,
    result: WalkResult,
    last_weights: Singles,
) -> None:
    """Take every row's steps. Unless `last_weights` is empty, it gets the weights of each row's last step."""
    next_row = busy_slots = 0
    while True:
        for s in range(TILE):
            while slots.rows[s] < 0 and next_row < len(request.sizes):
                busy_slots += _admit(net, request, allowed, slots, result, s, next_row)
                next_row += 1
        if not busy_slots:
            return
        _evaluate(net, slots)
        for s in range(TILE):
            row, step = slots.rows[s], slots.steps[s]
            if row < 0:
                continue
            _pick(slots.weights, s, net, request, allowed, slots.running_sums, result, row, step)
            if step + 1 < request.end[row]:
                _add(net, slots, s, result.picks[step, row])
                slots.steps[s] += 1
                continue
            slots.rows[s] = -1
            busy_slots -= 1
            if len(last_weights):
                copy_row(last_weights, row, slots.weights, s)


class Walker:
    """The mask network for one guidance target, laid out for the kernel."""

    def __init__(
        self,
        weights: Arrays,
        guidance_terms: Sequence[tuple[float, Floats]],
        staples: Bools,
        commonest_sizes: Ints,
    ) -> None:
        """The openings are tabulated for as many of the `commonest_sizes` as fit."""
        n = len(staples)
        basis = count_basis(n)
        self.width = round_up_to_lanes(weights["embedding"].shape[1])
        vectors = round_up_to_lanes(n) // LANES
        self.columns = np.arange(n) % vectors * LANES + np.arange(n) // vectors
        pair_rows = np.full(n, -1)
        pair_rows[weights["common"]] = np.arange(len(weights["common"]))
        bias = np.where(staples, _BARRED, (weights["last.bias"] + weights["correction"]) * LOG2_E)
        features = np.vstack([features for _, features in guidance_terms])
        self.network = _MaskWeights(
            sizes=pad_to_lanes(linear(basis, weights["size.weight"]) + weights["size.bias"]),
            placed=pad_to_lanes(linear(basis, weights["placed.weight"])),
            embedding=pad_to_lanes(weights["embedding"]),
            conditions=pad_to_lanes(linear(features, weights["condition.weight"])),
            guidance_weights=np.array([weight for weight, _ in guidance_terms], np.float32),
            hidden=HiddenLayers.of(weights, self.width),
            last=to_panels(self._to_columns(pad_to_lanes(weights["last.weight"]).T * LOG2_E).T),
            bias=self._to_columns(bias[None], _BARRED),
            pairs=self._to_columns(weights["pair_correction"].T * LOG2_E),
            pair_rows=pair_rows,
            columns=self.columns,
            openings=aligned_zeros(0, LANES),
            opening_rows=np.full(n + 1, -1),
        )
        self._tabulate(commonest_sizes[: _MAX_OPENING_CELLS // (n + 1) // round_up_to_lanes(n)])

    def _to_columns(self, table: Floats, fill: float = 0) -> Singles:
        """Rearrange a table (rows, ingredients) so that each ingredient lies in its logit's column."""
        result = np.full((len(table), round_up_to_lanes(len(self.columns))), fill, float)
        result[:, self.columns] = table
        return pad_to_lanes(result)

    def _tabulate(self, sizes: Ints) -> None:
        """For each size, compute the weights after no ingredient, and after each single one."""
        states = len(self.columns) + 1
        first_picks = np.tile(np.arange(-1, states - 1), len(sizes))
        table = self._last_weights(sizes.repeat(states), first_picks[None])
        self.network.opening_rows[sizes] = states * np.arange(len(sizes))
        self.network = self.network._replace(openings=table)

    def _last_weights(self, sizes: Ints, picks: Ints) -> Singles:
        """The weights of the step that follows these picks."""
        counts = (picks >= 0).sum(0)
        table = aligned_zeros(len(sizes), self.network.bias.shape[1])
        picks = np.vstack([picks, np.full(len(sizes), -1)])
        request = WalkRequest(sizes, np.zeros(picks.shape, np.float32), counts, counts + 1)
        self._run(request, picks, None, False, table)
        return table

    def _run(
        self,
        request: WalkRequest,
        picks: Ints,
        allowed: Floats | None,
        with_chance: bool,
        last_weights: Singles,
    ) -> WalkResult:
        rows = len(request.sizes)
        outputs = self.network.bias.shape[1]
        h = aligned_zeros(TILE, self.width)
        slots = _Slots(
            rows=np.full(TILE, -1),
            steps=np.zeros(TILE, np.int64),
            sums=aligned_zeros(TILE, self.width),
            biases=aligned_zeros(TILE, outputs),
            h=h,
            products=aligned_zeros(TILE, self.width),
            blended=aligned_zeros(TILE, self.width) if len(self.network.guidance_weights) > 1 else h,
            weights=aligned_zeros(TILE, outputs),
            running_sums=aligned_zeros(2, outputs),
        )
        result = WalkResult(picks, np.zeros(rows * with_chance), np.zeros(rows))
        factors = np.ones(len(self.columns)) if allowed is None else allowed
        _walk(self.network, request, self._to_columns(factors[None]), slots, result, last_weights)
        return result

    def __call__(
        self, request: WalkRequest, picks: Ints, allowed: Floats | None, with_chance: bool
    ) -> WalkResult:
        return self._run(request, picks, allowed, with_chance, aligned_zeros(0, LANES))
