"""The stage that gives a list of elements its counts, on arrays of any device.

Like the fast mask, it reverses a process that only removes: here, the counts of one site after another. Each
step picks one of the remaining elements, and then its token. The network sums what is placed so far.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from burgerctl.data.arrays import draw_categorical, namespace, sparse_product
from burgerctl.data.digits import tidied
from burgerctl.data.hyperparameters import Hyperparameters
from burgerctl.data.recipes import Arrays, Bools, Floats, Ints, Recipes
from burgerctl.engine.guidance import GuidanceTerms, GuidedStage
from burgerctl.engine.sites.tokens import ALONE, DOPANT, HOST, ROLES, TOKENS, CountTokens, site_hashes
from burgerctl.engine.stage import GuidanceTarget, ScoreStage, Shapes, layer_shapes
from burgerctl.laws.sites import anion_marks

MAX_SIZE = 16
"""Longer lists count as this long."""
PLACED, LATEST, NEXT, GIVEN, LISTED = range(5)
"""The parts that an element plays in the input, each with its own weights. A token plays the first four."""
_BARRED = -1e4
_GROUP = 16
Weights = Mapping[str, Any]


def hidden_state(weights: Weights, sums: Any, layers: int, dropout: Any = lambda h: h) -> Any:
    """The residual layers, from the first layer's sums. Training passes torch's parameters and dropout."""
    h = sums.clip(0)
    for layer in range(layers - 1):
        h = h + (dropout(h) @ weights[f"hidden.{layer}.weight"].T + weights[f"hidden.{layer}.bias"]).clip(0)
    return dropout(h)


def _draw_by_logit(logits: Floats, uniform: Floats) -> Ints:
    """Draw a column of each row by its softmax: first a group of columns, since running sums are slow."""
    xp, rows = namespace(logits), len(logits)
    logits -= xp.amax(logits, 1)[:, None]
    weights = xp.exp(logits, out=logits).reshape(-1, _GROUP)
    group_weights = (weights @ xp.ones(_GROUP, xp.float32)).reshape(rows, -1)
    groups = draw_categorical(group_weights, uniform[0])
    members = weights.reshape(rows, -1, _GROUP)[xp.arange(rows), groups]
    return groups * _GROUP + draw_categorical(members, uniform[1])


class SiteScore(ScoreStage, GuidedStage[Weights]):
    """Draws counts in formula units. `SiteLearner` trains it.

    A formula whose sites have sizes that no training formula has together is declined: its counts are NaN.
    """

    has_sites = True

    def __init__(self, names: Sequence[str], conditions: int, config: Hyperparameters) -> None:
        super().__init__(names, conditions, config)
        self.tokens = CountTokens()

    def shapes(self) -> Shapes:
        n, width = len(self.names), self.config.width
        own = {"elements": (5, n, width), "counts": (4, TOKENS, width), "gains": (TOKENS, width)}
        own |= {"sizes": (MAX_SIZE + 1, width)}
        return self.network_shapes(
            **own, **layer_shapes("element", width, n), **layer_shapes("token", width, TOKENS)
        )

    def build_solver(self, network: Arrays, guidance_terms: GuidanceTerms) -> Weights:
        """The network with only the tokens that are used, padded to whole groups."""
        (used,) = np.nonzero(self.tokens["values"])
        columns = np.resize(used, -(-len(used) // _GROUP) * _GROUP)
        shifts = [features @ network["condition.weight"].T for _, features in guidance_terms]
        return network | {
            "columns": columns,
            "token.weight": network["token.weight"][columns],
            "token.bias": network["token.bias"][columns]
            + np.float32(_BARRED) * (np.arange(len(columns)) >= len(used)),
            "shifts": np.vstack(shifts).astype(np.float32),
        }

    def sample(self, rng: Generator, masks: Recipes, target: GuidanceTarget | None = None) -> Recipes:
        return self._fill(masks, target, rng, may_decline=masks.xp.ones(len(masks), bool))

    def sample_any_shape(self, rng: Generator, masks: Recipes, target: GuidanceTarget | None) -> Recipes:
        """A formula with a count that was given is not declined, since its shape is the user's."""
        has_given = masks.sum_rows(~masks.xp.isnan(masks.amounts)) > 0
        return self._fill(masks, target, rng, may_decline=~has_given)

    def vary(
        self,
        masks: Recipes,
        original_amounts: Floats,
        level: float,
        target: GuidanceTarget | None,
        rng: Generator,
        keep_size: bool,
    ) -> Recipes:
        """Remove each original count with the chance `level`, and draw what is missing.

        An entry whose original amount is zero is new. Beside one, a fraction may have lost its partner, so it
        is drawn again too. `keep_size` means nothing here.
        """
        has_new = (masks.sum_rows(original_amounts == 0) > 0)[masks.rows]
        is_fraction = original_amounts != original_amounts.round()
        stays = (
            (rng.random(len(original_amounts)) >= level) & (original_amounts > 0) & ~(has_new & is_fraction)
        )
        given = np.where(np.isnan(masks.amounts) & stays, original_amounts, masks.amounts)
        is_free = masks.sum_rows(~np.isnan(masks.amounts)) == 0
        return self._fill(masks.with_amounts(given), target, rng, may_decline=is_free)

    def _fill(
        self, lists: Recipes, target: GuidanceTarget | None, rng: Generator, may_decline: Bools
    ) -> Recipes:
        xp = lists.xp
        counts = _Counts(self, lists, target)
        for step in range(int(lists.sizes.max()) if len(lists) else 0):
            counts.take_step(step, rng)
        is_unseen = ~xp.isin(counts.shapes, xp.asarray(self.tokens["shapes"]))
        is_declined = (is_unseen & may_decline) | (lists.sum_rows(counts.amounts < 1e-9) > 0)
        return lists.with_amounts(xp.where(is_declined[lists.rows], np.nan, tidied(counts.amounts)))


class _Counts:
    """The counts of some lists as they are drawn. The arrays by row hold only the unfinished lists."""

    def __init__(self, stage: SiteScore, lists: Recipes, target: GuidanceTarget | None) -> None:
        xp = self.xp = lists.xp
        host_weights = stage.solver(target)
        self.lists, self.layers = lists, stage.config.layers
        self.weights = weights = {name: xp.asarray(array) for name, array in host_weights.items()}
        self.guidance = [float(weight) for weight, _ in stage.conditions.guidance_terms(target)]
        self.values = xp.asarray(stage.tokens["values"])[weights["columns"]]
        self.roles = xp.asarray(ROLES)[weights["columns"]]
        self.is_anion = lists.look_up(anion_marks(lists.names))
        self.amounts, self.is_given = xp.copy(lists.amounts), ~xp.isnan(lists.amounts)
        self.is_placed = xp.zeros(len(lists.indices), bool)
        self.shapes = xp.zeros(len(lists))
        self.rows = xp.arange(len(lists))
        ones = xp.ones(len(lists.indices))
        self.sums = sparse_product(ones, lists.indices, lists.offsets, host_weights["elements"][LISTED])
        self.sums += weights["sizes"][lists.sizes.clip(max=MAX_SIZE)]
        self.given_tokens = None
        if self.is_given.any():
            self.given_tokens = stage.tokens.nearest(xp.nan_to_num(lists.amounts), (ALONE, DOPANT))
            inputs = weights["elements"][GIVEN][lists.indices] * (
                1 + weights["counts"][GIVEN][self.given_tokens]
            )
            self.sums += lists.sum_rows(inputs * self.is_given[:, None])
        self.latest = xp.zeros(self.sums.shape, xp.float32)
        self.filled = xp.zeros(len(lists))
        """The atoms of the dopants that wait for their host."""
        self.adjustable = xp.full(len(lists), -1)
        """The last of those dopants whose count was not given."""

    def _guided(self, sums: Floats, layers: int) -> Floats:
        states = [hidden_state(self.weights, sums + shift, layers) for shift in self.weights["shifts"]]
        if len(states) == 1:
            return states[0]
        return self.guidance[0] * states[0] + self.guidance[1] * states[1]

    def _pick_entries(self, state: Floats, uniform: Floats) -> Ints:
        """One of the remaining entries of each unfinished list."""
        xp, lists, weights = self.xp, self.lists, self.weights
        sizes = lists.sizes[self.rows][:, None]
        slots = xp.arange(int(sizes.max()))
        entries = lists.offsets[self.rows][:, None] + xp.minimum(slots, sizes - 1)
        logits = self._guided(state, 1) @ weights["element.weight"].T + weights["element.bias"]
        logits = xp.take_along_axis(logits, lists.indices[entries], 1)
        logits = xp.where((slots < sizes) & ~self.is_placed[entries], logits, -np.inf)
        return entries[:, 0] + draw_categorical(xp.exp(logits - xp.amax(logits, 1)[:, None]), uniform)

    def _pick_columns(self, state: Floats, entries: Ints, is_last: Bools, uniform: Floats) -> Ints:
        """Each entry's token, as a column. A site that was begun must be filled before the list ends."""
        xp, weights = self.xp, self.weights
        state += weights["elements"][NEXT][self.lists.indices[entries]]
        if self.given_tokens is not None:
            state += weights["counts"][NEXT][self.given_tokens[entries]] * self.is_given[entries][:, None]
        logits = self._guided(state, self.layers) @ weights["token.weight"].T
        # By whether a site is open, and whether the entry is the last: the roles that it may have.
        allowed = np.array([[[1, 1, 0], [1, 0, 0]], [[0, 1, 1], [0, 0, 1]]], np.float32).reshape(4, 3)
        biases = weights["token.bias"] + xp.asarray(np.float32(_BARRED) * (1 - allowed))[:, self.roles]
        logits += biases[2 * (self.filled > 0) + is_last]
        return _draw_by_logit(logits, uniform)

    def take_step(self, step: int, rng: Generator) -> None:
        xp, weights = self.xp, self.weights
        unfinished = xp.flatnonzero(self.lists.sizes[self.rows] > step)
        if len(unfinished) < len(self.rows):
            for name in ("rows", "sums", "latest", "filled", "adjustable"):
                setattr(self, name, getattr(self, name)[unfinished])
        uniform, state = rng.random((3, len(self.rows)), np.float32), self.sums + self.latest
        entries = self._pick_entries(state, uniform[0])
        columns = self._pick_columns(state, entries, self.lists.sizes[self.rows] == step + 1, uniform[1:])
        self._place(entries, self.roles[columns], self.values[columns])
        elements, tokens = self.lists.indices[entries], weights["columns"][columns]
        self.sums += weights["elements"][PLACED][elements] * (1 + weights["gains"][tokens])
        self.sums += weights["counts"][PLACED][tokens]
        self.latest = weights["elements"][LATEST][elements] + weights["counts"][LATEST][tokens]

    def _place(self, entries: Ints, roles: Ints, values: Floats) -> None:
        """Turn the tokens into counts. If a host's count was given, its last free dopant fills the site."""
        xp, is_given, is_dopant = self.xp, self.is_given[entries], roles == DOPANT
        counts = xp.where(is_given, self.amounts[entries], values - self.filled * (roles == HOST))
        self.amounts[entries] = counts
        self.is_placed[entries] = xp.ones(len(entries), bool)
        atoms = self.filled + counts
        if self.given_tokens is not None:
            rows = xp.flatnonzero(is_given & (roles == HOST) & (self.adjustable >= 0))
            self.amounts[self.adjustable[rows]] += (values - atoms)[rows]
            atoms[rows] = values[rows]
        self.shapes[self.rows] += site_hashes(atoms, self.is_anion[entries]) * ~is_dopant
        self.filled = atoms * is_dopant
        self.adjustable = xp.where(is_dopant, xp.where(is_given, self.adjustable, entries), -1)
