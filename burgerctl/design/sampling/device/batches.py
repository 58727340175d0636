"""A fast model's batch from noise to printed amounts, of which only the sparse result comes back."""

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
    def __init__(
        self,
        model: Model,
        postprocessor: Postprocessor | None,
        aims: tuple[GuidanceTarget | None, GuidanceTarget | None],
    ) -> None:
        assert isinstance(model.mask, PlainMask)
        self.mask, self.rows = model.mask, model.mask.block_rows
        self.mask_aim, self.score_aim = aims
        if postprocessor is not None:
            assert isinstance(model.score, PlainScore)
            self.score, self.total = model.score, postprocessor.total
            self.laws, self.rounding = (
                DeviceLaws(self.score, self.mask.device),
                DeviceRounding(postprocessor, self.mask.device),
            )

    def lists(self, streams: Sequence[Generator]) -> Recipes:
        return as_recipes(self.mask.names, self.mask.slots(streams, self.rows, self.mask_aim).fetched(None))

    def recipes(
        self, of_lists: Sequence[Generator] | Recipes, of_amounts: Sequence[Generator]
    ) -> Postprocessed:
        """A block for each stream. The lists are drawn too, unless they are given."""
        if isinstance(of_lists, Recipes):
            slots = PaddedRecipes.sent(of_lists, self.mask.device)
        else:
            slots = self.mask.slots(of_lists, self.rows, self.mask_aim)
        draws = counters.uniform(of_amounts, self.rows, 1 + slots.indices.shape[1], self.mask.device)
        white = self.score.white_scores(slots, torch.special.ndtri(draws[:, 1:]), self.score_aim)
        amounts, reached = self.rounding.finish(slots, self.laws.amounts(slots, white, draws[:, :1]))
        satisfied = {} if self.total is None or reached is None else {self.total.text: reached.cpu().numpy()}
        return Postprocessed(
            as_recipes(self.mask.names, slots.fetched(amounts)), satisfied, np.zeros(len(amounts))
        )
