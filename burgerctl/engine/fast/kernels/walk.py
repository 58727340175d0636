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
    round_up,
    round_up_to_lanes,
    store,
    zero_unless_above,
)
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints
from burgerctl.engine.fast.kernels.sparse import PANEL, sparse_matmul
from burgerctl.engine.fast.paths import WalkRequest, WalkResult, count_basis
from burgerctl.engine.layers import (
    LOG2_E,
    TILE,
    HiddenLayers,
    accumulate,
    copy_row,
    exp2,
    linear,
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
    logits: Singles
    weights: Singles
    running_sums: Singles


@part
def _evaluate(net: _MaskWeights, slots: _Slots) -> None:
    """Run the network on all slots, and write the next ingredient's weights to `slots.weights`."""
    h, products = slots.h, slots.products
    width = h.shape[1]
    zero = broadcast(0)
    for term in range(len(net.guidance_weights)):
        for s in range(TILE):
            step = slots.steps[s]
            for c in range(0, width, LANES):
                step_input = load(net.placed, step, c) + load(net.conditions, term, c)
                store(h, s, c, maximum(load(slots.sums, s, c) + step_input, zero))
        for layer in range(len(net.hidden.biases)):
            sparse_matmul(h, net.hidden.weights, layer * width * products.shape[1] // PANEL, products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    store(h, s, c, maximum(load(products, s, c) + load(net.hidden.biases, layer, c), zero))
        if len(net.guidance_weights) > 1:
            for s in range(TILE):
                accumulate(slots.blended, s, h, s, net.guidance_weights[term], term > 0)
    sparse_matmul(slots.blended, net.last, 0, slots.logits)
    _exponentiate(slots.logits, slots.biases, slots.weights)


@part
def _exponentiate(logits: Singles, biases: Singles, out: Singles) -> None:
    """Write 2^(logit + bias - the row's maximum) to `out`, and zero where barred."""
    for s in range(TILE):
        max_logit = broadcast(_BARRED)
        for c in range(0, out.shape[1], LANES):
            max_logit = maximum(max_logit, load(logits, s, c) + load(biases, s, c))
        max_logit = broadcast(reduce_max(max_logit))
        for c in range(0, out.shape[1], LANES):
            biased = load(logits, s, c) + load(biases, s, c)
            weights = exp2(maximum(biased - max_logit, broadcast(_MIN_LOGIT)))
            store(out, s, c, zero_unless_above(weights, biased, broadcast(_BARRED / 2)))


@part
def _inverse_cdf(running: Singles, vectors: int, share: np.float32) -> int:
    """The ingredient at which the weights reach this share of their sum, which is never one of zero weight.

    Row 0 of `running` holds the cumulative sums within each lane. Row 1 is filled with those across the
    lanes.
    """
    last_vector = (vectors - 1) * LANES
    store(running, 1, 0, load(running, 0, last_vector))
    cumulative = np.float32(0)
    for lane in range(LANES):
        running[1, lane], cumulative = cumulative, cumulative + running[1, lane]
    threshold = share * cumulative
    lane = 0
    for later in range(1, LANES):
        lane += running[1, later] < threshold
    remainder = min(threshold - running[1, lane], running[0, last_vector + lane])
    vector = 0
    for c in range(0, last_vector, LANES):
        vector += running[0, np.uint64(c + lane)] < remainder
    return lane * vectors + vector


@part
def _sum_weights(
    table: Singles, row: int, allowed: Singles, running_sums: Singles
) -> tuple[np.float32, np.float32]:
    """The sum of a row of weights, and the same with the factors `allowed`, whose running sums are kept."""
    sums = allowed_sums = broadcast(0)
    for c in range(0, table.shape[1], LANES):
        weights = load(table, row, c)
        sums = sums + weights
        allowed_sums = fma(weights, load(allowed, 0, c), allowed_sums)
        store(running_sums, 0, c, allowed_sums)
    return reduce_sum(sums), reduce_sum(allowed_sums)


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
    next_row = 0
    while True:
        is_busy = False
        for s in range(TILE):
            # The slot moves on, through as many recipes as it takes, until it needs the network again.
            row, step = slots.rows[s], slots.steps[s]
            table, table_row, added = slots.weights, s, step
            while row >= 0 or next_row < len(request.sizes):
                if row < 0:
                    row, step, added = next_row, request.begin[next_row], 0
                    next_row += 1
                    copy_row(slots.sums, s, net.sizes, request.sizes[row])
                    copy_row(slots.biases, s, net.bias, 0)
                else:
                    total, allowed_total = _sum_weights(table, table_row, allowed, slots.running_sums)
                    pick = result.picks[step, row]
                    if pick < 0:
                        share = np.float32(1) - request.uniform[step, row]
                        drawn = _inverse_cdf(slots.running_sums, table.shape[1] // LANES, share)
                        pick = result.picks[step, row] = min(drawn, len(net.columns) - 1)
                        if allowed_total != total:
                            result.log_allowed[row] += math.log(allowed_total / total)
                    if len(result.log_chance):
                        result.log_chance[row] += math.log(table[table_row, net.columns[pick]] / total)
                    if len(last_weights):
                        copy_row(last_weights, row, table, table_row)
                    step += 1
                opening = net.opening_rows[request.sizes[row]]
                if step >= request.end[row]:
                    row = -1
                elif step < 2 and opening >= 0:
                    table, table_row = net.openings, opening + step * (1 + result.picks[0, row])
                else:
                    for earlier in range(added, step):
                        pick = result.picks[earlier, row]
                        accumulate(slots.sums, s, net.embedding, pick, np.float32(1), True)
                        if net.pair_rows[pick] >= 0:
                            accumulate(slots.biases, s, net.pairs, net.pair_rows[pick], np.float32(1), True)
                        slots.biases[s, net.columns[pick]] = _BARRED
                    is_busy = True
                    break
            slots.rows[s], slots.steps[s] = row, step
        if not is_busy:
            return
        _evaluate(net, slots)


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
            hidden=HiddenLayers.of(weights, self.width, PANEL),
            last=to_panels(self._to_columns(pad_to_lanes(weights["last.weight"]).T * LOG2_E).T, PANEL),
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
            products=aligned_zeros(TILE, round_up(self.width, PANEL)),
            logits=aligned_zeros(TILE, round_up(outputs, PANEL)),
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
