"""`forward` and `reverse` for a trained model.

The mask and the amounts diffuse side by side. The amounts are conditioned on the clean mask, so an ingredient
that only the noise added has no amount. One that the reversal adds starts from pure noise, which is its
marginal distribution.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.brief.repair import Repair
from burgerctl.brief.request import Brief
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.engine import ornstein_uhlenbeck
from burgerctl.engine.devices import Noise, send
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore, signal
from burgerctl.engine.paper.mask import PaperMask
from burgerctl.engine.paper.score import PaperScore
from burgerctl.engine.stage import ScoreStage
from burgerctl.models.model import Model
from burgerctl.processes.diffusion.interface import BlockSizes, Window, as_recipes

_FAST_STEPS = 100


class _PaperMasks(NamedTuple):
    """Lists whose ingredients flip, and which the paper's network denoises."""

    stage: PaperMask

    def forward(self, masks: Bools, stop: int, rng: Generator, window: Window) -> Bools:
        x, noise = send(masks, self.stage.device).float(), Noise(rng, len(masks), self.stage.device)
        path, _ = window.keep(self.stage.process.forward(x, stop, noise))
        return path.bool().cpu().numpy()

    def reverse(self, recipes: Recipes, start: int, rng: Generator, window: Window) -> tuple[Bools, Bools]:
        """Return the window's masks, and the whole block's at step 0."""
        x = send(recipes.masks(), self.stage.device).float()
        path, last = window.keep(self.stage.reverse(x, start, Noise(rng, len(x), self.stage.device)))
        return path.bool().cpu().numpy(), last.bool().cpu().numpy()

    def pure_noise(self, rows: int, rng: Generator) -> Bools:
        return rng.random((rows, len(self.stage.names))) < 0.5


class _FastMasks(NamedTuple):
    """Lists that lose each ingredient but the staples at one of so many `steps`, and gain them back."""

    stage: FastMask
    steps: int

    def forward(self, masks: Bools, stop: int, rng: Generator, window: Window) -> Bools:
        removed_at = np.where(self.stage.staples, np.inf, rng.integers(1, self.steps + 1, masks.shape))
        steps = np.arange(0 if window.all_steps else stop, stop + 1)
        return masks[window.rows] & (removed_at[window.rows] > steps[:, None, None])

    def reverse(self, recipes: Recipes, start: int, rng: Generator, window: Window) -> tuple[Bools, Bools]:
        stage, masks = self.stage, recipes.masks()
        unconstrained = conditioning.MaskCondition(*np.zeros((2, len(stage.names)), bool))
        picks = conditioning.complete(stage, recipes, unconstrained, None, rng, start / self.steps)
        # Removal times are uniform whatever was removed, and so are those of the additions.
        added_at = np.where(masks | stage.staples, np.inf, rng.integers(start, size=masks.shape))
        steps = np.arange(start if window.all_steps else 0, -1, -1)
        final = stage.recipes(picks).masks()
        return final[window.rows] & (added_at[window.rows] >= steps[:, None, None]), final

    def pure_noise(self, rows: int, rng: Generator) -> Bools:
        return np.tile(self.stage.staples, (rows, 1))


class _PaperAmounts(NamedTuple):
    """Amounts that follow the Ornstein-Uhlenbeck process, and which the paper's network denoises."""

    stage: PaperScore

    def forward(self, scores: Tensor, stop: int, noise: Noise) -> Iterator[Tensor]:
        return self.stage.process.forward(scores, stop, noise)

    def reverse(self, lists: Recipes, scores: Floats, start: int, rng: Generator, window: Window) -> Floats:
        """Return the amounts of the window's entries, at each step that it keeps."""
        w, noise = send(scores[:, None], self.stage.device), Noise(rng, len(scores), self.stage.device)
        path, _ = window.entries(lists).keep(self.stage.reverse(lists, w, start, noise))
        return _decoded(self.stage, _part(lists, window), path[:, :, 0].cpu().numpy())


class _FastAmounts(NamedTuple):
    """Amounts that reach pure noise in so many `steps`, and flow back."""

    stage: FastScore
    steps: int
    unit: str

    def forward(self, scores: Tensor, stop: int, noise: Noise) -> Iterator[Tensor]:
        return ornstein_uhlenbeck.attenuated(scores, signal(stop / self.steps, stop)[::-1], noise)

    def reverse(self, lists: Recipes, scores: Floats, start: int, rng: Generator, window: Window) -> Floats:
        stage, entries = self.stage, window.entries(lists)
        path = stage.reverse(lists, scores, signal(start / self.steps, start), None, window.all_steps)
        # A variation keeps the size of its original, unless the corpus has one exact total.
        if start == self.steps or stage.total is not None:
            coloured = stage.whitening.colour(lists, path[-1])
            final = stage.finish(lists, coloured, rng.random(len(lists))).amounts
        else:
            final = stage.decode(lists, path[-1].astype(float))
        if stage.steps.any():
            no_constraints = resolve(Brief(), SymbolTable(Brief(), stage.names, self.unit))
            postprocessor = Repair(no_constraints, stage)
            finished = postprocessor.finish(lists.with_amounts(final), np.isnan(lists.amounts), 0)
            final = finished.recipes.amounts
        amounts = _decoded(stage, _part(lists, window), path[:, entries.rows])
        amounts[-1] = final[entries.rows]
        return amounts


class LearnedDiffusion:
    """The methods of `ExactDiffusion`, for a trained model's mask stage, its score stage, or both."""

    def __init__(self, model: Model, space: str, steps: int | None) -> None:
        if space != "mask" and model.has_sites:
            raise UsageError(
                "this model draws counts of atoms site by site, and adds no noise to them; --space mask "
                "runs its lists of elements, and `sample --near FORMULA --level X` varies a whole formula"
            )
        self.model = model
        self.space = space
        self.names = model.ingredients
        self.unit = model.unit
        self.record_keys = {} if space == "mask" else model.record_keys()
        stages = ([model.mask] if space != "weights" else []) + ([model.score] if space != "mask" else [])
        trained_steps = {
            stage.config.diffusion_steps for stage in stages if isinstance(stage, PaperMask | PaperScore)
        }
        if len(trained_steps) > 1:
            raise UsageError("this model's stages have different numbers of steps; run one --space at a time")
        if trained_steps and steps not in (None, *trained_steps):
            raise UsageError(f"this model was trained on {min(trained_steps)} steps; drop --steps")
        self.steps = min(trained_steps) if trained_steps else steps or _FAST_STEPS
        self.device = model.device
        rows = int(np.clip(4e6 / ((self.steps + 1) * len(self.names)), 32, 1024))
        self._masks: _PaperMasks | _FastMasks
        if isinstance(model.mask, PaperMask):
            self._masks, gpu_rows = _PaperMasks(model.mask), model.mask.block_rows
        else:
            self._masks, gpu_rows = _FastMasks(cast(FastMask, model.mask), self.steps), 32 * rows
        if self.device == "cpu":
            self.block_sizes = BlockSizes(first=rows, later=rows, with_paths=rows)
        else:
            self.block_sizes = BlockSizes(first=rows, later=gpu_rows, with_paths=4 * rows)

    @cached_property
    def _amounts(self) -> _PaperAmounts | _FastAmounts:
        if isinstance(stage := self.model.score, PaperScore):
            return _PaperAmounts(stage)
        return _FastAmounts(cast(FastScore, stage), self.steps, self.unit)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, window: Window) -> Floats:
        recipes = recipes.over(self.names)
        if self.space != "mask" and not (recipes.amounts > 0).all():
            raise BurgerctlError("noising amounts needs positive ones in every record; or use --space mask")
        mask_rng, amount_rng = rng.spawn(2)
        if self.space == "weights":
            masks = recipes.masks()[None, window.rows]
        else:
            masks = self._masks.forward(recipes.masks(), stop, mask_rng, window)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        scores = self.model.score.encode(recipes, amount_rng)
        clean = send(scores[:, None], self.model.device)
        noise = Noise(amount_rng, len(clean), self.device)
        path, _ = window.entries(recipes).keep(self._amounts.forward(clean, stop, noise))
        kept = _part(recipes, window)
        amounts = _decoded(self.model.score, kept, path[:, :, 0].cpu().numpy())
        if window.all_steps or not stop:
            amounts[0] = kept.amounts
        return _states(masks, kept, amounts)

    def reverse(self, recipes: Recipes, start: int, rng: Generator, window: Window) -> Floats:
        recipes = recipes.over(self.names)
        if (recipes.amounts < 0).any():
            raise BurgerctlError(
                "negative amounts do not fit a learned process; drop --model to reverse them"
            )
        if not start:
            return recipes.dense()[None, window.rows]
        mask_rng, amount_rng = rng.spawn(2)
        if self.space == "weights":
            last_masks = recipes.masks()
            masks = last_masks[None, window.rows]
        else:
            masks, last_masks = self._masks.reverse(recipes, start, mask_rng, window)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        final = Recipes.from_masks(self.names, last_masks, recipes.dense())
        has_amount = final.amounts > 0
        scores = amount_rng.standard_normal(len(has_amount))
        scores[has_amount] = self.model.score.encode(final.keep(has_amount), amount_rng)
        lists = final.with_amounts(np.full(len(scores), np.nan))
        amounts = self._amounts.reverse(lists, scores, start, amount_rng, window)
        return _states(masks, _part(final, window), amounts)

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        if step < self.steps:
            raise UsageError("--level with --model needs noised records as input; `forward` makes them")
        if self.space == "weights":
            return self.model.mask.sample(rng, rows)
        return Recipes.from_masks(self.names, self._masks.pure_noise(rows, rng))

    def coordinates(self, amounts: Floats) -> Floats:
        known = as_recipes(self.names, np.nan_to_num(amounts))
        scores = np.full(amounts.shape, np.nan)
        if len(known.indices):
            scores[known.rows, known.indices] = self.model.score.encode(known)
        return scores


def _decoded(stage: ScoreStage, recipes: Recipes, path: Floats) -> Floats:
    return np.stack([stage.decode(recipes, scores) for scores in path.astype(float)])


def _part(recipes: Recipes, window: Window) -> Recipes:
    return recipes.part(window.rows.start, window.rows.stop)


def _states(masks: Bools, clean: Recipes, amounts: Floats) -> Floats:
    """Scatter each step's amounts of `clean`'s entries into dense states, with zero outside the masks."""
    table = np.full((len(amounts), *masks.shape[1:]), np.nan)
    table[:, clean.rows, clean.indices] = amounts
    return np.where(masks, table, 0)
