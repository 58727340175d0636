"""`reference.mask.walk` as one kernel.

A tile of slots goes through the network together, each at its own step, and a slot whose recipe is done takes
the next recipe. The first layer and the pair corrections are running sums. The first two steps have few
possible states, so their weights, the *openings*, come from a table.

Logits are in base 2. With v vectors of outputs, ingredient i lies in lane i // v of vector i % v. The lanes'
sums are then those of 16 runs of consecutive ingredients, and a draw is two short searches.
"""

import math
from typing import NamedTuple

import numpy as np

from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Singles,
    aligned_zeros,
    bits_below,
    broadcast,
    fma,
    highest_bit,
    load,
    maximum,
    minimum,
    nonzero_bits,
    reduce_max,
    reduce_sum,
    round_up,
    round_up_to_lanes,
    store,
    sums_before,
    zero_unless_above,
)
from burgerctl.compiled.layers import (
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
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints
from burgerctl.engine.fast.kernels.sparse import PANEL, sparse_matmul, without_dead_units
from burgerctl.engine.fast.paths import WalkRequest, WalkResult, count_basis
from burgerctl.engine.guidance import GuidanceTerms

_BARRED = -1e30
"""The logit of an ingredient that cannot be added."""
_MIN_LOGIT = -60 * LOG2_E
_MAX_OPENING_CELLS = 2_000_000
"""The largest number of cells in the table of openings."""
_NO_TABLE = aligned_zeros(0, LANES)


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
    zeros: Singles
    peaks: Singles
    weights: Singles
    running_sums: Singles


class _Job(NamedTuple):
    """The kernel's arguments. The result's picks are (rows, steps) here, for the cache."""

    net: _MaskWeights
    request: WalkRequest
    allowed: Singles
    slots: _Slots
    result: WalkResult
    last_weights: Singles
    """Unless it is empty, it gets the weights of each row's last step."""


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
            first_row = layer * width * products.shape[1] // PANEL
            sparse_matmul(h, net.hidden.weights, first_row, slots.zeros, products)
            for s in range(TILE):
                for c in range(0, width, LANES):
                    store(h, s, c, maximum(load(products, s, c) + load(net.hidden.biases, layer, c), zero))
        if len(net.guidance_weights) > 1:
            for s in range(TILE):
                accumulate(slots.blended, s, h, s, net.guidance_weights[term], term > 0)
    sparse_matmul(slots.blended, net.last, 0, slots.biases, slots.weights)
    _exponentiate(slots.weights, slots.running_sums.shape[1], slots.peaks)


@part
def _exponentiate(logits: Singles, outputs: int, peaks: Singles) -> None:
    """Replace each logit by 2^(logit - the row's maximum), or by zero where it is barred."""
    for s in range(TILE):
        peak = broadcast(_BARRED)
        for c in range(0, outputs, LANES):
            peak = maximum(peak, load(logits, s, c))
        peaks[s] = reduce_max(peak)
    for c in range(0, outputs, LANES):
        for s in range(TILE):
            logit = load(logits, s, c)
            weights = exp2(maximum(logit - broadcast(peaks[s]), broadcast(_MIN_LOGIT)))
            store(logits, s, c, zero_unless_above(weights, logit, broadcast(_BARRED / 2)))


@part
def _inverse_cdf(running: Singles, vectors: int, weight: np.float32) -> int:
    """The ingredient at which the running sum reaches this weight, which is never one of zero weight.

    Row 0 of `running` holds the cumulative sums within each lane. Row 1 is filled with what is left of the
    threshold at the start of each lane.
    """
    last_vector = (vectors - 1) * LANES
    sums = load(running, 0, last_vector)
    before = sums_before(sums)
    threshold = broadcast(weight)
    lane = highest_bit(bits_below(before, threshold) & nonzero_bits(sums) | 1)
    store(running, 1, 0, minimum(threshold - before, sums))
    remainder = running[1, np.uint64(lane)]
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
    for c in range(0, allowed.shape[1], LANES):
        weights = load(table, row, c)
        sums = sums + weights
        allowed_sums = fma(weights, load(allowed, 0, c), allowed_sums)
        store(running_sums, 0, c, allowed_sums)
    return reduce_sum(sums), reduce_sum(allowed_sums)


@part
def _take_step(job: _Job, row: int, step: int, table: Singles, table_row: int) -> None:
    """Draw the row's ingredient from these weights, unless it is given, and record the step's chances."""
    net, result = job.net, job.result
    total, allowed_total = _sum_weights(table, table_row, job.allowed, job.slots.running_sums)
    pick = result.picks[row, step]
    if pick < 0:
        share = np.float32(1) - job.request.uniform[step, row]
        drawn = _inverse_cdf(job.slots.running_sums, job.allowed.shape[1] // LANES, share * allowed_total)
        pick = result.picks[row, step] = min(drawn, len(net.columns) - 1)
        if allowed_total != total:
            result.log_allowed[row] += math.log(allowed_total / total)
    if len(result.log_chance):
        result.log_chance[row] += math.log(table[table_row, net.columns[pick]] / total)
    if len(job.last_weights):
        copy_row(job.last_weights, row, table, table_row)


@part
def _add_ingredient(net: _MaskWeights, slots: _Slots, s: int, pick: int) -> None:
    """Bring the slot's running sums up to date, and bar the ingredient from being drawn again."""
    accumulate(slots.sums, s, net.embedding, pick, np.float32(1), True)
    if net.pair_rows[pick] >= 0:
        accumulate(slots.biases, s, net.pairs, net.pair_rows[pick], np.float32(1), True)
    slots.biases[s, net.columns[pick]] = _BARRED


@part
def _take_openings(job: _Job) -> None:
    """Take the first two steps of all rows whose size is in the table of openings."""
    net, request = job.net, job.request
    for step in range(2):
        for row in range(len(request.sizes)):
            opening = net.opening_rows[request.sizes[row]]
            if opening >= 0 and request.begin[row] <= step < request.end[row]:
                _take_step(job, row, step, net.openings, opening + step * (1 + job.result.picks[row, 0]))


@part
def _begin_recipe(job: _Job, s: int, row: int) -> None:
    """Put the row into the slot, if it has steps left after its openings."""
    net, request, slots, picks = job.net, job.request, job.slots, job.result.picks
    step = max(request.begin[row], 2 if net.opening_rows[request.sizes[row]] >= 0 else 0)
    if step < request.end[row]:
        slots.rows[s], slots.steps[s] = row, step
        copy_row(slots.sums, s, net.sizes, request.sizes[row])
        copy_row(slots.biases, s, net.bias, 0)
        for earlier in range(step):
            _add_ingredient(net, slots, s, picks[row, earlier])


@part
def _advance_slots(job: _Job) -> None:
    """Take one step in every slot that has a recipe, and free the slots whose recipes are done."""
    slots = job.slots
    for s in range(TILE):
        if slots.rows[s] >= 0:
            _take_step(job, slots.rows[s], slots.steps[s], slots.weights, s)
    for s in range(TILE):
        row, step = slots.rows[s], slots.steps[s]
        if row >= 0 and step + 1 < job.request.end[row]:
            _add_ingredient(job.net, slots, s, job.result.picks[row, step])
            slots.steps[s] = step + 1
        else:
            slots.rows[s] = -1


@kernel
def _walk(job: _Job) -> None:
    """After the openings, fill the free slots, run the network and advance each slot, until all are done."""
    _take_openings(job)
    slots, next_row = job.slots, 0
    while True:
        is_busy = False
        for s in range(TILE):
            while slots.rows[s] < 0 and next_row < len(job.request.sizes):
                _begin_recipe(job, s, next_row)
                next_row += 1
            is_busy |= slots.rows[s] >= 0
        if not is_busy:
            return
        _evaluate(job.net, slots)
        _advance_slots(job)


class Walker:
    """The mask network for one guidance target, laid out for the kernel."""

    def __init__(
        self, weights: Arrays, guidance_terms: GuidanceTerms, staples: Bools, commonest_sizes: Ints
    ) -> None:
        """The openings are tabulated for as many of the `commonest_sizes` as fit."""
        n = len(staples)
        basis, weights = count_basis(n), without_dead_units(weights)
        outputs = round_up(n, PANEL)
        self.width = round_up_to_lanes(weights["embedding"].shape[1])
        vectors = round_up_to_lanes(n) // LANES
        self.columns = np.arange(n) % vectors * LANES + np.arange(n) // vectors
        pair_rows = np.full(n, -1)
        pair_rows[weights["common"]] = np.arange(len(weights["common"]))
        bias = np.where(staples, _BARRED, (weights["last.bias"] + weights["correction"]) * LOG2_E)
        features = np.vstack([features for _, features in guidance_terms])
        hidden = HiddenLayers.of(weights, self.width, PANEL)
        last = to_panels(self._to_columns(pad_to_lanes(weights["last.weight"]).T * LOG2_E).T, PANEL)
        self.network = _MaskWeights(
            sizes=pad_to_lanes(linear(basis, weights["size.weight"]) + weights["size.bias"]),
            placed=pad_to_lanes(linear(basis, weights["placed.weight"])),
            embedding=pad_to_lanes(weights["embedding"]),
            conditions=pad_to_lanes(linear(features, weights["condition.weight"])),
            guidance_weights=np.array([weight for weight, _ in guidance_terms], np.float32),
            hidden=hidden._replace(weights=hidden.weights.reshape(1, -1)),
            last=last.reshape(1, -1),
            bias=pad_to_lanes(self._to_columns(bias[None], _BARRED), outputs),
            pairs=pad_to_lanes(self._to_columns(weights["pair_correction"].T * LOG2_E), outputs),
            pair_rows=pair_rows,
            columns=self.columns,
            openings=_NO_TABLE,
            opening_rows=np.full(n + 1, -1),
        )
        self._tabulate(commonest_sizes[: _MAX_OPENING_CELLS // (n + 1) // outputs])

    def _to_columns(self, table: Floats, fill: float = 0) -> Singles:
        """Rearrange a table (rows, ingredients) so that each ingredient lies in its logit's column."""
        result = np.full((len(table), round_up_to_lanes(len(self.columns))), fill, float)
        result[:, self.columns] = table
        return pad_to_lanes(result)

    def _tabulate(self, sizes: Ints) -> None:
        """For each size, compute the weights after no ingredient, and after each single one."""
        states = len(self.columns) + 1
        picks = np.full((2, len(sizes) * states), -1)
        picks[0] = np.tile(np.arange(-1, states - 1), len(sizes))
        counts = (picks >= 0).sum(0)
        table = aligned_zeros(len(counts), self.network.bias.shape[1])
        request = WalkRequest(sizes.repeat(states), np.zeros(picks.shape, np.float32), counts, counts + 1)
        self(request, picks, None, False, table)
        self.network.opening_rows[sizes] = states * np.arange(len(sizes))
        self.network = self.network._replace(openings=table)

    def __call__(
        self,
        request: WalkRequest,
        picks: Ints,
        allowed: Floats | None,
        with_chance: bool,
        last_weights: Singles = _NO_TABLE,
    ) -> WalkResult:
        if (
            picks.shape != request.uniform.shape
            or request.end.max(initial=0) > len(picks)
            or request.sizes.max(initial=0) > len(self.columns)
        ):
            raise ValueError("a walk would leave its tables")
        rows = len(request.sizes)
        factors = self._to_columns((np.ones(len(self.columns)) if allowed is None else allowed)[None])
        h = aligned_zeros(TILE, self.width)
        biases, weights = aligned_zeros(2, TILE, self.network.bias.shape[1])
        products, zeros = aligned_zeros(2, TILE, round_up(self.width, PANEL))
        slots = _Slots(
            rows=np.full(TILE, -1),
            steps=np.zeros(TILE, np.int64),
            sums=aligned_zeros(TILE, self.width),
            biases=biases,
            h=h,
            products=products,
            blended=aligned_zeros(TILE, self.width) if len(self.network.guidance_weights) > 1 else h,
            zeros=zeros,
            peaks=aligned_zeros(TILE),
            weights=weights,
            running_sums=aligned_zeros(2, factors.shape[1]),
        )
        result = WalkResult(np.ascontiguousarray(picks.T), np.zeros(rows * with_chance), np.zeros(rows))
        request = request._replace(uniform=np.ascontiguousarray(request.uniform))
        _walk(_Job(self.network, request, factors, slots, result, last_weights))
        return result._replace(picks=result.picks.T)
