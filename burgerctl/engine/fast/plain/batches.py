"""Runs both networks of a fast model on a device, from noise to scores. The host imposes the laws."""

from collections.abc import Sequence

import torch
from numpy.random import Generator

from burgerctl.data.recipes import Recipes
from burgerctl.engine import counters
from burgerctl.engine.fast.plain.mask import PlainMask
from burgerctl.engine.fast.plain.padded import PaddedRecipes, as_recipes
from burgerctl.engine.fast.plain.score import PlainScore
from burgerctl.engine.stage import GuidanceTarget, MaskStage, ScoreStage


class DeviceBatches:
    """Samples batches whose lists stay on the device between the stages. Only the sparse result returns."""

    def __init__(
        self,
        mask: MaskStage,
        score: ScoreStage | None,
        guidance_targets: tuple[GuidanceTarget | None, GuidanceTarget | None],
    ) -> None:
        assert isinstance(mask, PlainMask)
        self.mask, self.score, self.block_rows = mask, score, mask.block_rows
        self.mask_target, self.score_target = guidance_targets

    def lists(self, streams: Sequence[Generator]) -> Recipes:
        """Sample a block of ingredient lists for each stream."""
        lists = self.mask.sample_padded(streams, self.block_rows, self.mask_target)
        return as_recipes(self.mask.names, lists.to_host(None))

    def recipes(
        self, lists_or_streams: Sequence[Generator] | Recipes, amount_streams: Sequence[Generator]
    ) -> Recipes:
        """Sample a block of recipes for each stream. The lists are drawn too, unless they are given."""
        device, score = self.mask.device, self.score
        assert isinstance(score, PlainScore)
        if isinstance(lists_or_streams, Recipes):
            padded = PaddedRecipes.from_recipes(lists_or_streams, device)
        else:
            padded = self.mask.sample_padded(lists_or_streams, self.block_rows, self.mask_target)
        uniform = counters.uniform(amount_streams, self.block_rows, padded.indices.shape[1], device)
        whitened = score.whitened_scores(padded, torch.special.ndtri(uniform), self.score_target)
        *fetched, scores = padded.to_host(whitened.float())
        lists = as_recipes(self.mask.names, fetched)
        return score.finish_blocks(amount_streams, lists, score.whitening.colour(lists, scores))
