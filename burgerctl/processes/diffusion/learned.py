"""`forward` and `reverse` for a trained model.

The mask and the amounts diffuse side by side. The amounts are conditioned on the clean mask, so an ingredient
that only the noise added has no amount. One that the reversal adds starts from pure noise, which is its
marginal distribution.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.brief.request import Brief
from burgerctl.design.brief.resolution import resolve
from burgerctl.design.brief.symbols import SymbolTable
from burgerctl.design.sampling.postprocessing import Postprocessor
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import kept, send
from burgerctl.engine.fast import conditioning
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.fast.score import FastScore, signal
from burgerctl.engine.noise import Noise
from burgerctl.engine.paper.mask import PaperMask
from burgerctl.engine.paper.score import PaperScore
from burgerctl.models.model import Model
from burgerctl.processes.diffusion.interface import as_recipes

_FAST_STEPS = 100


class LearnedDiffusion:
    """A `Diffusion` that runs a trained model's mask stage, its score stage, or both."""

    def __init__(self, model: Model, space: str, steps: int | None) -> None:
        self.model = model
        self.space = space
        self.names = model.ingredients
        self.unit = model.unit
        stages = ([model.mask] if space != "weights" else []) + ([model.score] if space != "mask" else [])
        trained_steps = {
            stage.config.diffusion_steps for stage in stages if isinstance(stage, PaperMask | PaperScore)
        }
        if len(trained_steps) > 1:
            raise UsageError("this model's stages have different numbers of steps; run one --space at a time")
        if trained_steps and steps not in (None, *trained_steps):
            raise UsageError(f"this model was trained on {min(trained_steps)} steps; drop --steps")
        self.steps = min(trained_steps) if trained_steps else steps or _FAST_STEPS
        self.block_rows = int(np.clip(4e6 / ((self.steps + 1) * len(self.names)), 32, 1024))

    def _noise(self, rng: Generator, rows: int) -> Noise:
        return Noise([rng], [rows], self.model.device)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, all_steps: bool) -> Floats:
        recipes = recipes.over(self.names)
        if self.space != "mask" and not (recipes.amounts > 0).all():
            raise BurgerctlError("noising amounts needs positive ones in every record; or use --space mask")
        mask_rng, amount_rng = rng.spawn(2)
        masks = self._noise_masks(recipes, stop, mask_rng, all_steps)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        scores = self.model.score.encode(recipes, amount_rng)
        clean = send(scores[:, None], self.model.device)
        path = kept(self._noise_scores(clean, stop, amount_rng), all_steps)
        amounts = self._decoded(recipes, path[:, :, 0].cpu().numpy())
        if all_steps or not stop:
            amounts[0] = recipes.amounts
        return _states(masks, recipes, amounts)

    def _noise_masks(self, recipes: Recipes, stop: int, rng: Generator, all_steps: bool) -> Bools:
        stage = self.model.mask
        masks = recipes.masks()
        if self.space == "weights":
            return masks[None]
        if isinstance(stage, PaperMask):
            x = send(masks, self.model.device).float()
            noise = self._noise(rng, len(recipes))
            return kept(flips.forward(stage.process, x, stop, noise), all_steps).bool().cpu().numpy()
        assert isinstance(stage, FastMask)
        removed_at = np.where(stage.staples, np.inf, rng.integers(1, self.steps + 1, masks.shape))
        steps = np.arange(0 if all_steps else stop, stop + 1)
        return masks & (removed_at > steps[:, None, None])

    def _noise_scores(self, scores: Tensor, stop: int, rng: Generator) -> Iterator[Tensor]:
        stage = self.model.score
        noise = self._noise(rng, len(scores))
        if isinstance(stage, PaperScore):
            return ornstein_uhlenbeck.forward(stage.process, scores, stop, noise)
        return ornstein_uhlenbeck.attenuated(scores, signal(stop / self.steps, stop)[::-1], noise)

    def _decoded(self, recipes: Recipes, path: Floats) -> Floats:
        return np.stack([self.model.score.decode(recipes, scores) for scores in path.astype(float)])

    def reverse(self, recipes: Recipes, start: int, rng: Generator, all_steps: bool) -> Floats:
        recipes = recipes.over(self.names)
        if (recipes.amounts < 0).any():
            raise BurgerctlError(
                "negative amounts do not fit a learned process; drop --model to reverse them"
            )
        if not start:
            return recipes.dense()[None]
        mask_rng, amount_rng = rng.spawn(2)
        masks = self._denoise_masks(recipes, start, mask_rng, all_steps)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        final = Recipes.from_masks(self.names, masks[-1], recipes.dense())
        has_amount = final.amounts > 0
        scores = amount_rng.standard_normal(len(has_amount))
        scores[has_amount] = self.model.score.encode(final.keep(has_amount), amount_rng)
        amounts = self._denoise_amounts(final, scores, start, amount_rng, all_steps)
        return _states(masks, final, amounts)

    def _denoise_masks(self, recipes: Recipes, start: int, rng: Generator, all_steps: bool) -> Bools:
        stage = self.model.mask
        masks = recipes.masks()
        if self.space == "weights":
            return masks[None]
        if isinstance(stage, PaperMask):
            x = send(masks, self.model.device).float()
            noise = self._noise(rng, len(recipes))
            return kept(stage.reverse(x, start, noise), all_steps).bool().cpu().numpy()
        assert isinstance(stage, FastMask)
        unconstrained = conditioning.MaskCondition(*np.zeros((2, len(self.names)), bool))
        picks = conditioning.complete(stage, recipes, unconstrained, None, rng, start / self.steps)
        # Removal times are uniform whatever was removed, and so are those of the additions.
        added_at = np.where(masks | stage.staples, np.inf, rng.integers(start, size=masks.shape))
        steps = np.arange(start if all_steps else 0, -1, -1)
        return stage.recipes(picks).masks() & (added_at >= steps[:, None, None])

    def _denoise_amounts(
        self, lists: Recipes, scores: Floats, start: int, rng: Generator, all_steps: bool
    ) -> Floats:
        stage, device = self.model.score, self.model.device
        lists = lists.with_amounts(np.full(len(scores), np.nan))
        if isinstance(stage, PaperScore):
            mask = send(lists.masks(), device).float()
            w = send(lists.dense(scores), device)
            rows, columns = send(lists.rows, device), send(lists.indices, device)
            states = stage.reverse(mask, w, start, self._noise(rng, len(lists)))
            entries = kept((state[rows, columns] for state in states), all_steps)
            return self._decoded(lists, entries.cpu().numpy())
        assert isinstance(stage, FastScore)
        path = stage.reverse(lists, scores, signal(start / self.steps, start), None, all_steps)
        amounts = self._decoded(lists, path)
        # A variation keeps the size of its original, unless the corpus has one exact total.
        if start == self.steps or stage.total is not None:
            last = stage.whitening.colour(lists, path[-1])
            amounts[-1] = stage.finish(lists, last, rng.random(len(lists))).amounts
        if stage.steps.any():
            no_constraints = resolve(Brief(), SymbolTable(Brief(), self.names, self.unit))
            postprocessor = Postprocessor(no_constraints, stage)
            finished = postprocessor.finish(lists.with_amounts(amounts[-1]), np.isnan(lists.amounts), 0)
            amounts[-1] = finished.recipes.amounts
        return amounts

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        if step < self.steps:
            raise UsageError("--level with --model needs noised records as input; `forward` makes them")
        stage = self.model.mask
        shape = rows, len(self.names)
        if self.space == "weights":
            return stage.sample([rng], rows)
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


def _states(masks: Bools, clean: Recipes, amounts: Floats) -> Floats:
    """Scatter each step's amounts of `clean`'s entries into dense states, with zero outside the masks."""
    table = np.full((len(amounts), *masks.shape[1:]), np.nan)
    table[:, clean.rows, clean.indices] = amounts
    return np.where(masks, table, 0)
