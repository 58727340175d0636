"""`forward` and `reverse` for a trained model.

The mask and the amounts diffuse side by side. Amounts are given the clean mask, so an ingredient that only
the noise put there has none, and one that the reversal adds starts from pure noise, as its marginal is.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from torch import Tensor

from burgerctl.data.errors import BurgerctlError, UsageError
from burgerctl.data.recipes import Bools, Floats, Recipes
from burgerctl.design.brief.constraints import resolve
from burgerctl.design.brief.request import Brief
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
    def __init__(self, model: Model, space: str, steps: int | None) -> None:
        self.model, self.space, self.names, self.unit = model, space, model.ingredients, model.unit
        stages = [model.mask] * (space != "weights") + ([model.score] if space != "mask" else [])
        own = {stage.config.diffusion_steps for stage in stages if isinstance(stage, PaperMask | PaperScore)}
        if len(own) > 1:
            raise UsageError("this model's stages have different numbers of steps; run one --space at a time")
        if own and steps not in (None, *own):
            raise UsageError(f"this model was trained on {min(own)} steps; drop --steps")
        self.steps = min(own) if own else steps or _FAST_STEPS
        self.block_rows = int(np.clip(4e6 / ((self.steps + 1) * len(self.names)), 32, 1024))

    def _noise(self, rng: Generator, rows: int) -> Noise:
        return Noise([rng], [rows], self.model.device)

    def forward(self, recipes: Recipes, stop: int, rng: Generator, every: bool) -> Floats:
        recipes = recipes.over(self.names)
        if self.space != "mask" and not (recipes.amounts > 0).all():
            raise BurgerctlError("noising amounts needs positive ones in every record; or use --space mask")
        of_masks, of_amounts = rng.spawn(2)
        masks = self._noise_masks(recipes, stop, of_masks, every)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        scores = self.model.score.encode(recipes, of_amounts)
        path = kept(self._noise_scores(send(scores[:, None], self.model.device), stop, of_amounts), every)
        amounts = self._decoded(recipes, path[:, :, 0].cpu().numpy())
        if every or not stop:
            amounts[0] = recipes.amounts
        return _states(masks, recipes, amounts)

    def _noise_masks(self, recipes: Recipes, stop: int, rng: Generator, every: bool) -> Bools:
        stage, masks = self.model.mask, recipes.masks()
        if self.space == "weights":
            return masks[None]
        if isinstance(stage, PaperMask):
            x, noise = send(masks, self.model.device).float(), self._noise(rng, len(recipes))
            return kept(flips.forward(stage.process, x, stop, noise), every).bool().cpu().numpy()
        assert isinstance(stage, FastMask)
        removed_at = np.where(stage.staples, np.inf, rng.integers(1, self.steps + 1, masks.shape))
        return masks & (removed_at > np.arange(0 if every else stop, stop + 1)[:, None, None])

    def _noise_scores(self, scores: Tensor, stop: int, rng: Generator) -> Iterator[Tensor]:
        stage, noise = self.model.score, self._noise(rng, len(scores))
        if isinstance(stage, PaperScore):
            return ornstein_uhlenbeck.forward(stage.process, scores, stop, noise)
        return ornstein_uhlenbeck.attenuated(scores, signal(stop / self.steps, stop)[::-1], noise)

    def _decoded(self, recipes: Recipes, path: Floats) -> Floats:
        return np.stack([self.model.score.decode(recipes, scores) for scores in path.astype(float)])

    def reverse(self, recipes: Recipes, start: int, rng: Generator, every: bool) -> Floats:
        recipes = recipes.over(self.names)
        if (recipes.amounts < 0).any():
            raise BurgerctlError(
                "negative amounts do not fit a learned process; drop --model to reverse them"
            )
        if not start:
            return recipes.dense()[None]
        of_masks, of_amounts = rng.spawn(2)
        masks = self._denoise_masks(recipes, start, of_masks, every)
        if self.space == "mask":
            return np.where(masks, np.nan, 0)
        final = Recipes.from_masks(self.names, masks[-1], recipes.dense())
        given = final.amounts > 0
        scores = of_amounts.standard_normal(len(given))
        scores[given] = self.model.score.encode(final.keep(given), of_amounts)
        return _states(masks, final, self._denoise_amounts(final, scores, start, of_amounts, every))

    def _denoise_masks(self, recipes: Recipes, start: int, rng: Generator, every: bool) -> Bools:
        stage, masks = self.model.mask, recipes.masks()
        if self.space == "weights":
            return masks[None]
        if isinstance(stage, PaperMask):
            x, noise = send(masks, self.model.device).float(), self._noise(rng, len(recipes))
            return kept(stage.reverse(x, start, noise), every).bool().cpu().numpy()
        assert isinstance(stage, FastMask)
        picks = conditioning.complete(
            stage,
            recipes,
            conditioning.MaskCondition(*np.zeros((2, len(self.names)), bool)),
            None,
            rng,
            start / self.steps,
        )
        # Removal times are uniform whatever was removed, and so are those of the additions.
        added_at = np.where(masks | stage.staples, np.inf, rng.integers(start, size=masks.shape))
        return stage.recipes(picks).masks() & (
            added_at >= np.arange(start if every else 0, -1, -1)[:, None, None]
        )

    def _denoise_amounts(
        self, lists: Recipes, scores: Floats, start: int, rng: Generator, every: bool
    ) -> Floats:
        stage, device = self.model.score, self.model.device
        lists = lists.with_amounts(np.full(len(scores), np.nan))
        if isinstance(stage, PaperScore):
            mask, w = send(lists.masks(), device).float(), send(lists.dense(scores), device)
            rows, columns = send(lists.rows, device), send(lists.indices, device)
            states = stage.reverse(mask, w, start, self._noise(rng, len(lists)))
            return self._decoded(lists, kept((w[rows, columns] for w in states), every).cpu().numpy())
        assert isinstance(stage, FastScore)
        path = stage.reverse(lists, scores, signal(start / self.steps, start), None, every)
        amounts = self._decoded(lists, path)
        # A variation keeps the size of its original, unless the corpus has one exact total.
        if start == self.steps or stage.total is not None:
            last = stage.whitening.colour(lists, path[-1])
            amounts[-1] = stage.finish(lists, last, rng.random(len(lists))).amounts
        if stage.steps.any():
            postprocessor = Postprocessor(
                resolve(Brief(), SymbolTable(Brief(), self.names, self.unit)), stage
            )
            amounts[-1] = postprocessor.finish(
                lists.with_amounts(amounts[-1]), np.isnan(lists.amounts), 0
            ).recipes.amounts
        return amounts

    def noised(self, rows: int, step: int, rng: Generator) -> Recipes:
        if step < self.steps:
            raise UsageError("--level with --model needs noised records as input; `forward` makes them")
        stage, shape = self.model.mask, (rows, len(self.names))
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
    table = np.full((len(amounts), *masks.shape[1:]), np.nan)
    table[:, clean.rows, clean.indices] = amounts
    return np.where(masks, table, 0)
