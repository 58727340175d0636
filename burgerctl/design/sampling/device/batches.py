"""Samples a fast model's batch on a device, from noise to printed amounts. Only the sparse result returns."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.random import Generator

from burgerctl.data.recipes import Recipes
from burgerctl.design.sampling.device.rounding import DeviceRounding
from burgerctl.design.sampling.postprocessing import Postprocessed, Postprocessor
from burgerctl.engine import counters
from burgerctl.engine.fast.plain.laws import DeviceLaws
from burgerctl.engine.fast.plain.mask import PlainMask
from burgerctl.engine.fast.plain.padded import PaddedRecipes, as_recipes
from burgerctl.engine.fast.plain.score import PlainScore
from burgerctl.engine.stage import GuidanceTarget
from burgerctl.models.model import Model


class DeviceBatches:
    """Runs both stages, the laws and the rounding on the device; without a postprocessor, only the mask."""

    def __init__(
        self,
        model: Model,
        postprocessor: Postprocessor | None,
        guidance_targets: tuple[GuidanceTarget | None, GuidanceTarget | None],
    ) -> None:
        assert isinstance(model.mask, PlainMask)
        self.mask = model.mask
        self.block_rows = model.mask.block_rows
        self.mask_target, self.score_target = guidance_targets
        if postprocessor is not None:
            assert isinstance(model.score, PlainScore)
            self.score = model.score
            self.total = postprocessor.total
            self.laws = DeviceLaws(self.score, self.mask.device)
            self.rounding = DeviceRounding(postprocessor, self.mask.device)

    def lists(self, streams: Sequence[Generator]) -> Recipes:
        """Sample a block of ingredient lists for each stream."""
        lists = self.mask.sample_padded(streams, self.block_rows, self.mask_target)
        return as_recipes(self.mask.names, lists.to_host(None))

    def recipes(
        self, lists_or_streams: Sequence[Generator] | Recipes, amount_streams: Sequence[Generator]
    ) -> Postprocessed:
        """Sample a block of recipes for each stream. The lists are drawn too, unless they are given."""
        device = self.mask.device
        if isinstance(lists_or_streams, Recipes):
            lists = PaddedRecipes.from_recipes(lists_or_streams, device)
        else:
            lists = self.mask.sample_padded(lists_or_streams, self.block_rows, self.mask_target)
        uniform = counters.uniform(amount_streams, self.block_rows, 1 + lists.indices.shape[1], device)
        budget_quantile = uniform[:, :1]
        noise = torch.special.ndtri(uniform[:, 1:])
        whitened = self.score.whitened_scores(lists, noise, self.score_target)
        amounts, reached = self.rounding.finish(lists, self.laws.amounts(lists, whitened, budget_quantile))
        satisfied = {} if self.total is None or reached is None else {self.total.text: reached.cpu().numpy()}
        recipes = as_recipes(self.mask.names, lists.to_host(amounts))
        return Postprocessed(recipes, satisfied, np.zeros(len(amounts)))
