"""scikit-learn's regression trees as plain arrays, which need no pickle to store and no import to use."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burgerctl.data.recipes import Floats, Ints
from burgerctl.data.summary import FEWEST_RECIPES

_LEAF_THRESHOLD = np.finfo(np.float32).max
_LARGEST_VALUE = 1e6
"""The values are standardised, so a larger one is damage."""
_REFINEMENTS = 3
_BOOSTED_SHARE = 0.7
"""Each boosted tree learns from this share of the rows."""


@dataclass(frozen=True)
class Trees:
    """The nodes of many trees. The arrays are stored under the names of these fields.

    A row goes from a node to `left`, or to the node after that if its column exceeds the threshold. A leaf
    leads to itself.
    """

    roots: NDArray[np.int32]
    left: NDArray[np.int32]
    columns: NDArray[np.int32]
    thresholds: Floats
    values: Floats

    @classmethod
    def of(cls, estimators: Iterable[Any], factor: float = 1.0) -> "Trees":
        """Convert fitted trees, and multiply their values by `factor`."""
        parts, start = [], 0
        for tree in (estimator.tree_ for estimator in estimators):
            inner = np.flatnonzero(tree.children_left >= 0)
            order = np.append(0, np.array([tree.children_left[inner], tree.children_right[inner]]).T)
            positions = start + np.argsort(order)
            is_leaf = tree.children_left[order] < 0
            # Rows are compared in float32, so a threshold must not be rounded up.
            exact = tree.threshold[order]
            rounded = exact.astype(np.float32)
            rounded = np.where(rounded > exact, np.nextafter(rounded, -_LEAF_THRESHOLD), rounded)
            left = positions[np.where(is_leaf, order, tree.children_left[order])]
            values = factor * tree.value[order, 0, 0]
            thresholds = np.where(is_leaf, _LEAF_THRESHOLD, rounded)
            parts.append(([start], left, tree.feature[order].clip(0), thresholds, values))
            start += len(order)
        arrays = [np.concatenate(field) for field in zip(*parts)]
        return cls(*(a.astype(np.int32) for a in arrays[:3]), *(a.astype(np.float32) for a in arrays[3:]))  # type: ignore[arg-type]

    def is_sound(self, width: int) -> bool:
        """Whether every walk stays within the arrays, and ends."""
        links, numbers = (self.roots, self.left, self.columns), (self.thresholds, self.values)
        if any(a.ndim != 1 or a.dtype != np.int32 for a in links) or any(
            a.ndim != 1 or a.dtype != np.float32 for a in numbers
        ):
            return False
        size = len(self.left)
        nodes = np.arange(size)
        if not size == len(self.columns) == len(self.thresholds) == len(self.values):
            return False
        descends = np.where(
            self.left == nodes,
            self.thresholds == _LEAF_THRESHOLD,
            (nodes < self.left) & (self.left < size - 1),
        )
        within = (self.columns >= 0) & (self.columns < width) & (np.abs(self.values) < _LARGEST_VALUE)
        return bool(len(self.roots) and (descends & within).all() and np.isin(self.roots, nodes).all())

    @cached_property
    def _links(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return self.left.astype(np.intp), self.columns.astype(np.intp)

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of each row's values over the trees."""
        by_tree = self.predict(x)
        return by_tree.mean(0), by_tree.var(0)

    def predict(self, x: Floats) -> Floats:
        """Each tree's value for each row, of shape (trees, rows).

        All rows descend all trees at once, and those that have reached a leaf are set aside now and then.
        """
        left, columns = self._links
        flat = x.clip(-1e30, 1e30).astype(np.float32).ravel()
        nodes = self.roots.astype(np.intp).repeat(len(x))
        starts = np.tile(np.arange(len(x)) * x.shape[1], len(self.roots))
        leaves = nodes.copy()
        walks = np.arange(len(nodes))
        while len(nodes):
            for _ in range(5):
                places = columns.take(nodes, mode="wrap")
                places += starts
                goes_right = flat.take(places, mode="wrap") > self.thresholds.take(nodes, mode="wrap")
                nodes = left.take(nodes, mode="wrap")
                nodes += goes_right
            leaves[walks] = nodes
            unfinished = np.flatnonzero(left.take(nodes, mode="wrap") != nodes)
            nodes, starts, walks = nodes.take(unfinished), starts.take(unfinished), walks.take(unfinished)
        return self.values.take(leaves).reshape(len(self.roots), len(x)).astype(float)


def extra_trees(x: Floats, y: Floats, count: int, seed: int, hidden: Ints | None = None) -> Trees:
    """Fit extremely randomised trees. Larger tables get larger leaves, which bounds time and size.

    A leaf of one recipe would give it away. So if `hidden` numbers the rows' recipes, each recipe weighs
    one in all, and a leaf weighs more than two.
    """
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    # On a few rows, a forest's own checks and its pool of workers would take most of the time.
    checked_x, random_state = np.asfortranarray(x, np.float32), np.random.RandomState(seed)
    options = {"max_features": 1.0 if x.shape[1] <= 12 else 0.5, "min_samples_leaf": 1 + len(x) // 4000}
    weights = None
    if hidden is not None:
        weights = 1 / np.bincount(hidden)[hidden]
        options["min_weight_fraction_leaf"] = (FEWEST_RECIPES - 1 + 1e-6) / weights.sum()
        if options["min_samples_leaf"] < FEWEST_RECIPES:  # Many cuts are then ruled out, so all are tried.
            options["max_features"] = 1.0
    trees = (ExtraTreeRegressor(max_depth=40, random_state=random_state, **options) for _ in range(count))
    with config_context(skip_parameter_validation=True):
        fitted = [tree.fit(checked_x, y, weights, check_input=False) for tree in trees]
    if weights is not None and options["min_samples_leaf"] < FEWEST_RECIPES:
        _refine_leaves(fitted, checked_x, y, weights)
    return Trees.of(fitted)


def _refine_leaves(estimators: list[Any], x: Floats, y: Floats, weights: Floats) -> None:
    """Add to each leaf the forest's mean residual there, since larger leaves flatten the best results."""
    leaves = [estimator.tree_.apply(np.ascontiguousarray(x)) for estimator in estimators]
    values = [estimator.tree_.value[:, 0, 0] for estimator in estimators]
    for _ in range(_REFINEMENTS):
        residuals = y - np.mean([value[leaf] for value, leaf in zip(values, leaves)], 0)
        for value, leaf in zip(values, leaves):
            value[leaf] += np.bincount(leaf, weights * residuals)[leaf] / np.bincount(leaf, weights)[leaf]


def boosted_trees(x: Floats, y: Floats, count: int, seed: int, hidden: Ints | None = None) -> Trees:
    """Fit gradient-boosted trees, whose sum is the prediction.

    A cut lies halfway between two rows. So if `hidden` numbers the rows' recipes, a column that under three
    of them use is never cut.
    """
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    if hidden is not None:
        x = x * [len(np.unique(hidden[column > column.min()])) >= FEWEST_RECIPES for column in x.T]
    rate = min(0.3, max(16, len(x) / 400) / count)
    checked_x, random_state = np.ascontiguousarray(x, np.float32), np.random.RandomState(seed)
    options = {"max_depth": 5, "min_samples_leaf": 3 + len(x) // 2000, "max_features": 0.3}
    trees = [DecisionTreeRegressor(random_state=random_state, **options) for _ in range(count)]
    residuals = y.copy()
    # The checks that scikit-learn's own boosting makes for each tree take longer than the tree.
    with config_context(skip_parameter_validation=True):
        for tree in trees:
            rows = random_state.permutation(len(x))[: math.ceil(_BOOSTED_SHARE * len(x))]
            tree.fit(checked_x[rows], residuals[rows], check_input=False)
            residuals -= rate * tree.tree_.predict(checked_x).ravel()
    return Trees.of(trees, rate)
