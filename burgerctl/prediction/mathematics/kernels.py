"""The predictions of stored trees and Gaussian processes, as kernels."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from burgerctl.compiled.availability import kernels_work
from burgerctl.compiled.kernel import kernel, part
from burgerctl.compiled.lanes import (
    LANES,
    Singles,
    aligned_zeros,
    broadcast,
    fma,
    load,
    minimum,
    reduce_sum,
    round_up,
    round_up_to_lanes,
    sqrt,
    store,
)
from burgerctl.compiled.layers import LOG2_E, TILE, exp2, matmul, pad_to_lanes, to_panels
from burgerctl.data.recipes import Floats
from burgerctl.prediction.mathematics.ensemble import Members
from burgerctl.prediction.mathematics.gaussian_process import GaussianProcess
from burgerctl.prediction.mathematics.trees import Trees

_WALKS = 6
"""So many rows descend a tree together, so that the processor need not wait for each load."""
_MIN_CENTRES = 128
_TOLERANCE = 1e-3
"""The largest error of float32 that is accepted, as a share of a prediction's standard deviation."""
_LOWER_HALF = (1 << 32) - 1
Indices = NDArray[np.uint64]


class _Nodes(NamedTuple):
    """`links` holds each node's column in its lower half, and its left child in its upper half."""

    roots: Indices
    depth: int
    links: Indices
    thresholds: Singles
    values: Singles


@part
def _child(trees: _Nodes, x: Singles, row: int, node: np.uint64) -> np.uint64:
    link = trees.links[node]
    goes_right = x[np.uint64(row), link & np.uint64(_LOWER_HALF)] > trees.thresholds[node]
    return (link >> np.uint64(32)) + np.uint64(goes_right)


@kernel
def _descend(trees: _Nodes, x: Singles, sums: Floats) -> None:
    """Add each row's values and their squares, over all trees, to `sums`. The rows fill whole groups."""
    for root in trees.roots:
        for r in range(0, len(x), _WALKS):
            a = b = c = d = e = f = root
            for _ in range(trees.depth):
                before = a + b + c + d + e + f
                a, b, c = _child(trees, x, r, a), _child(trees, x, r + 1, b), _child(trees, x, r + 2, c)
                d, e, f = _child(trees, x, r + 3, d), _child(trees, x, r + 4, e), _child(trees, x, r + 5, f)
                # A child's number is larger than its parent's, so the sum grows until all are at leaves.
                if a + b + c + d + e + f == before:
                    break
            for k, leaf in enumerate((a, b, c, d, e, f)):
                value = np.float64(trees.values[leaf])
                sums[0, np.uint64(r + k)] += value
                sums[1, np.uint64(r + k)] += value * value


@dataclass(frozen=True)
class CompiledTrees(Trees):
    """The trees must be sound, since the kernel checks no index."""

    @cached_property
    def _nodes(self) -> _Nodes:
        links = self.left.astype(np.uint64) << np.uint64(32) | self.columns.astype(np.uint64)
        roots = self.roots.astype(np.uint64)
        return _Nodes(roots, self._depth(), links, np.array(self.thresholds), np.array(self.values))

    def _depth(self) -> int:
        """The most steps from a root to a leaf."""
        depth, nodes = 0, self.roots
        while len(children := self.left[nodes][self.left[nodes] != nodes]):
            depth, nodes = depth + 1, np.union1d(children, children + 1)
        return depth

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        rows = np.zeros((round_up(len(x), _WALKS), x.shape[1]), np.float32)
        rows[: len(x)] = x.clip(-1e30, 1e30)
        sums = np.zeros((2, len(rows)))
        _descend(self._nodes, rows, sums)
        mean, mean_square = sums[:, : len(x)] / len(self.roots)
        return mean, (mean_square - mean**2).clip(0)


class _Posterior(NamedTuple):
    """A process whose linear trend is folded into its weights, which then take the inputs after the centres.

    `centres` has the shape (inputs, centres), and is scaled so that a distance is the kernel's r.
    """

    centres: Singles
    weights: Singles
    gains: Singles


@part
def _matern(centres: Singles, scaled: Singles, row: int, cross: Singles, s: int) -> None:
    """Write (1 + r + r²/3) exp(−r) between one row and every centre to row s of `cross`."""
    for c in range(0, centres.shape[1], LANES):
        squares = broadcast(0)
        for d in range(len(centres)):
            gap = load(centres, d, c) - broadcast(scaled[row, d])
            squares = fma(gap, gap, squares)
        store(cross, s, c, minimum(sqrt(squares), broadcast(40)))
    for c in range(0, centres.shape[1], LANES):
        r = load(cross, s, c)
        polynomial = fma(fma(r, broadcast(1 / 3), broadcast(1)), r, broadcast(1))
        store(cross, s, c, polynomial * exp2(r * broadcast(-LOG2_E)))


@kernel
def _posterior(process: _Posterior, scaled: Singles, cross: Singles, products: Singles, out: Floats) -> None:
    """Write each row's mean to `out[0]`, and the variance that the data explains to `out[1]`."""
    count = process.centres.shape[1]
    for first in range(0, len(scaled), TILE):
        rows = min(TILE, len(scaled) - first)
        for s in range(rows):
            _matern(process.centres, scaled, first + s, cross, s)
            for d in range(scaled.shape[1]):
                cross[s, count + d] = scaled[first + s, d]
        matmul(cross, process.gains, 0, True, products)
        for s in range(rows):
            mean = explained = broadcast(0)
            for c in range(0, cross.shape[1], LANES):
                mean = fma(load(cross, s, c), load(process.weights, 0, c), mean)
            for c in range(0, products.shape[1], LANES):
                explained = fma(load(products, s, c), load(products, s, c), explained)
            out[0, first + s] = reduce_sum(mean)
            out[1, first + s] = reduce_sum(explained)


@dataclass(frozen=True)
class CompiledProcess(GaussianProcess):
    chunk_rows: ClassVar[int] = 2048

    @cached_property
    def _arrays(self) -> _Posterior:
        scales, count = np.sqrt(5) / self.lengths, round_up_to_lanes(len(self.centres))
        outputs = np.c_[self.weights, self.gains]
        table = np.zeros((count + round_up_to_lanes(len(scales)), outputs.shape[1]))
        table[: len(outputs)] = self.variances[0] * outputs
        table[count : count + len(scales)] = self.variances[1] * (self.centres / scales).T @ outputs
        # A rotation keeps the sum of squares, and leaves a triangle of zeros.
        gains = to_panels(np.linalg.qr(table[:, 1:].T).R)
        return _Posterior(pad_to_lanes((self.centres * scales).T), pad_to_lanes(table[:, :1].T), gains)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        cross = aligned_zeros(TILE, self._arrays.weights.shape[1])
        products = aligned_zeros(TILE, round_up_to_lanes(self.gains.shape[1]))
        out = np.zeros((2, len(x)))
        _posterior(
            self._arrays,
            np.ascontiguousarray(x * (np.sqrt(5) / self.lengths), np.float32),
            cross,
            products,
            out,
        )
        return out[0], (self.kernel.diagonal(x) - out[1]).clip(0)


def _compiled_process(process: GaussianProcess) -> GaussianProcess:
    """A process with hardly any noise has large weights that cancel, and needs float64. So that is tried."""
    if len(process.centres) < _MIN_CENTRES or not len(process.lengths):
        return process
    fast, probes = (
        CompiledProcess(**vars(process)),
        (process.centres[:_MIN_CENTRES] + process.centres[-_MIN_CENTRES:]) / 2,
    )
    probes = np.vstack([probes, process.centres[:_MIN_CENTRES]])
    (mean, variance), (fast_mean, fast_variance) = process.predict(probes), fast.predict(probes)
    stds = np.sqrt(variance + process.noise_variance)
    errors = np.abs([fast_mean - mean, np.sqrt(fast_variance + process.noise_variance) - stds])
    return fast if (errors <= _TOLERANCE * stds).all() else process


def compiled(members: Members) -> Members:
    """The same members, which predict by kernels if those work here."""
    if not kernels_work():
        return members
    extra, boosted = (
        trees and CompiledTrees(trees.roots, trees.left, trees.columns, trees.thresholds, trees.values)
        for trees in (members.extra, members.boosted)
    )
    fast = Members(_compiled_process(members.process), extra, boosted)
    if extra:  # This compiles the trees' kernel, if it is not cached.
        extra.moments(np.zeros((0, 1)))
    return fast if kernels_work() else members
