"""`forward` and `reverse` for a trained model.

The mask and the amounts diffuse side by side. The amounts are conditioned on the clean mask, so an ingredient
that only the noise added has no amount. One that the reversal adds starts from pure noise, which is its
marginal distribution.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.brief.request import Brief
from burgerctl.brief.resolution import resolve
from burgerctl.brief.symbols import SymbolTable
from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import send
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore, signal
from burgerctl.engine.noise import Noise
from burgerctl.engine.paper.mask import PaperMask
from burgerctl.engine.paper.score import PaperScore
from burgerctl.models.model import Model
from burgerctl.processes.diffusion.interface import BlockSizes, Window, as_recipes
from burgerctl.sampling.postprocessing import Postprocessor

_FAST_STEPS = 100


class LearnedDiffusion:
    """A `Diffusion` that runs a trained model's mask stage, its score stage, or both."""

    def __init__(self, model: Model, space: str, steps: int | None) -> None:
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
        if self.device == "cpu":
            self.block_sizes = BlockSizes(first=rows, later=rows, with_paths=rows)
        else:
            later = model.mask.block_rows if isinstance(model.mask, PaperMask) else 32 * rows
            self.block_sizes = BlockSizes(first=rows, later=later, with_paths=4 * rows)

    def _noise(self, rng: Generator, rows: int) -> Noise:
        return Noise(rng, rows, self.model.device)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, window: Window) -> Floats:
        recipes = recipes.over(self.names)
        if self.space != "mask" and not (recipes.amounts > 0).all():
            raise BurgerctlError("noising amounts needs positive ones in every record; or use --space mask")
        mask_rng, amount_rng = rng.spawn(2)
        masks = self._noise_masks(recipes, stop, mask_rng, window)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        scores = self.model.score.encode(recipes, amount_rng)
        clean = send(scores[:, None], self.model.device)
        path, _ = window.entries(recipes).keep(self._noise_scores(clean, stop, amount_rng))
        kept = _part(recipes, window)
        amounts = self._decoded(kept, path[:, :, 0].cpu().numpy())
        if window.all_steps or not stop:
            amounts[0] = kept.amounts
        return _states(masks, kept, amounts)

    def _noise_masks(self, recipes: Recipes, stop: int, rng: Generator, window: Window) -> Bools:
        stage = self.model.mask
        masks = recipes.masks()
        if self.space == "weights":
            return masks[None, window.rows]
        if isinstance(stage, PaperMask):
            x = send(masks, self.device).float()
            path, _ = window.keep(flips.forward(stage.process, x, stop, self._noise(rng, len(recipes))))
            return path.bool().cpu().numpy()
        assert isinstance(stage, FastMask)
        removed_at = np.where(stage.staples, np.inf, rng.integers(1, self.steps + 1, masks.shape))
        steps = np.arange(0 if window.all_steps else stop, stop + 1)
        return masks[window.rows] & (removed_at[window.rows] > steps[:, None, None])

    def _noise_scores(self, scores: Tensor, stop: int, rng: Generator) -> Iterator[Tensor]:
        stage = self.model.score
        noise = self._noise(rng, len(scores))
        if isinstance(stage, PaperScore):
            return ornstein_uhlenbeck.forward(stage.process, scores, stop, noise)
        return ornstein_uhlenbeck.attenuated(scores, signal(stop / self.steps, stop)[::-1], noise)

    def _decoded(self, recipes: Recipes, path: Floats) -> Floats:
        return np.stack([self.model.score.decode(recipes, scores) for scores in path.astype(float)])

    def reverse(self, recipes: Recipes, start: int, rng: Generator, window: Window) -> Floats:
        recipes = recipes.over(self.names)
        if (recipes.amounts < 0).any():
            raise BurgerctlError(
                "negative amounts do not fit a learned process; drop --model to reverse them"
            )
        if not start:
            return recipes.dense()[None, window.rows]
        mask_rng, amount_rng = rng.spawn(2)
        masks, last_masks = self._denoise_masks(recipes, start, mask_rng, window)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        final = Recipes.from_masks(self.names, last_masks, recipes.dense())
        has_amount = final.amounts > 0
        scores = amount_rng.standard_normal(len(has_amount))
        scores[has_amount] = self.model.score.encode(final.keep(has_amount), amount_rng)
        amounts = self._denoise_amounts(final, scores, start, amount_rng, window)
        return _states(masks, _part(final, window), amounts)

    def _denoise_masks(
        self, recipes: Recipes, start: int, rng: Generator, window: Window
    ) -> tuple[Bools, Bools]:
        """Return the window's masks, and the whole block's at step 0."""
        stage = self.model.mask
        masks = recipes.masks()
        if self.space == "weights":
            return masks[None, window.rows], masks
        if isinstance(stage, PaperMask):
            x = send(masks, self.device).float()
            path, last = window.keep(stage.reverse(x, start, self._noise(rng, len(recipes))))
            return path.bool().cpu().numpy(), last.bool().cpu().numpy()
        assert isinstance(stage, FastMask)
        unconstrained = conditioning.MaskCondition(*np.zeros((2, len(self.names)), bool))
        picks = conditioning.complete(stage, recipes, unconstrained, None, rng, start / self.steps)
        # Removal times are uniform whatever was removed, and so are those of the additions.
        added_at = np.where(masks | stage.staples, np.inf, rng.integers(start, size=masks.shape))
        steps = np.arange(start if window.all_steps else 0, -1, -1)
        final = stage.recipes(picks).masks()
        return final[window.rows] & (added_at[window.rows] >= steps[:, None, None]), final

    def _denoise_amounts(
        self, lists: Recipes, scores: Floats, start: int, rng: Generator, window: Window
    ) -> Floats:
        """Return the amounts of the window's entries, at each step that it keeps."""
        stage, entries = self.model.score, window.entries(lists)
        lists = lists.with_amounts(np.full(len(scores), np.nan))
        if isinstance(stage, PaperScore):
            w = send(scores[:, None], self.device)
            kept, _ = entries.keep(stage.reverse(lists, w, start, self._noise(rng, len(w))))
            return self._decoded(_part(lists, window), kept[:, :, 0].cpu().numpy())
        assert isinstance(stage, FastScore)
        path = stage.reverse(lists, scores, signal(start / self.steps, start), None, window.all_steps)
        # A variation keeps the size of its original, unless the corpus has one exact total.
        if start == self.steps or stage.total is not None:
            coloured = stage.whitening.colour(lists, path[-1])
            final = stage.finish(lists, coloured, rng.random(len(lists))).amounts
        else:
            final = stage.decode(lists, path[-1].astype(float))
        if stage.steps.any():
            no_constraints = resolve(Brief(), SymbolTable(Brief(), self.names, self.unit))
            postprocessor = Postprocessor(no_constraints, stage)
            finished = postprocessor.finish(lists.with_amounts(final), np.isnan(lists.amounts), 0)
            final = finished.recipes.amounts
        amounts = self._decoded(_part(lists, window), path[:, entries.rows])
        amounts[-1] = final[entries.rows]
        return amounts

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        if step < self.steps:
            raise UsageError("--level with --model needs noised records as input; `forward` makes them")
        stage = self.model.mask
        shape = rows, len(self.names)
        if self.space == "weights":
            return stage.sample(rng, rows)
        masks = (
            np.broadcast_to(stage.staples, shape) if isinstance(stage, FastMask) else rng.random(shape) < 0.5
        )
        return Recipes.from_masks(self.names, masks)

    def coordinates(self, amounts: Floats) -> Floats:
        known = as_recipes(self.names, np.nan_to_num(amounts))
        scores = np.full(amounts.shape, np.nan)
        if len(known.indices):
            scores[known.rows, known.indices] = self.model.score.encode(known)
        return scores


def _part(recipes: Recipes, window: Window) -> Recipes:
    return recipes.part(window.rows.start, window.rows.stop)


def _states(masks: Bools, clean: Recipes, amounts: Floats) -> Floats:
    """Scatter each step's amounts of `clean`'s entries into dense states, with zero outside the masks."""
    table = np.full((len(amounts), *masks.shape[1:]), np.nan)
    table[:, clean.rows, clean.indices] = amounts
    return np.where(masks, table, 0)
