"""The model of `--from`, which another is tuned from."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from burgerctl.data.errors import BurgerctlError, UsageError, listing, quote
from burgerctl.data.names import Vocabulary, fold, like, positions
from burgerctl.data.recipes import Recipes
from burgerctl.data.rescaling import is_at, to_total
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.stored.checkpoint import Checkpoint, StageName, model_folder, model_hash, read_model

log = logging.getLogger(__name__)


class BaseModel:
    """Both stages of a fast model. The tuned one goes to the folder `destination`."""

    def __init__(self, model: str | Path, destination: Path) -> None:
        self.label = str(model)
        folder = model_folder(model)
        if destination.exists() and folder.samefile(destination):
            raise UsageError(f"-o would replace {model}, which is to be tuned; name another folder")
        self.mask, self.score = read_model(folder)
        self.hash = model_hash(folder)
        self._has_reported = False

    def stage(self, name: StageName, method: str) -> Checkpoint:
        checkpoint = self.mask if name == "mask" else self.score
        if checkpoint is None:
            raise BurgerctlError(f"{self.label} has no score stage to tune")
        if method != "fast" or checkpoint.header.method != "fast":
            raise UsageError("--from needs a model and a config of the fast method")
        if checkpoint.header.settings:
            log.info("the settings are learned from the new recipes alone, as far as they have any")
        return checkpoint

    def unit_for(self, given: str | None) -> str | None:
        """The base's weights hold for its own unit, so the new recipes are converted to that."""
        unit = (self.score or self.mask).header.unit
        if unit and given and fold(given) != fold(unit):
            raise UsageError(
                f"{self.label} is in {quote(unit)}, and so is what is tuned from it; drop --unit"
            )
        return unit or given

    def on_its_scale(self, batches: Iterable[Recipes]) -> list[Recipes]:
        """The recipes in the base's unit, and scaled to its total if it has one and they have not."""
        base = ModelInput.of(self.score or self.mask)
        parts, total = list(map(base.convert, batches)), base.total
        if not total or not parts or not all((part.amounts > 0).all() and part.sizes.all() for part in parts):
            return parts
        sums = np.concatenate([part.sum_rows(part.amounts) for part in parts])
        if is_at(sums, total).all():
            return parts
        log.info("the recipes are scaled to sum to %g, as those of %s do", total, self.label)
        return [to_total(part, total) for part in parts]

    def joint_names(self, recipes: Recipes) -> tuple[str, ...]:
        """The base's ingredients and the new ones, in alphabetical order."""
        known, used = self.mask.header.names, recipes.used_names()
        vocabulary = Vocabulary(like(known, used))
        vocabulary.admit(used)
        new = [quote(name) for name, position in zip(used, positions(used, known)) if position < 0]
        if len(new) == len(used):
            raise BurgerctlError(f"the recipes have no ingredient in common with {self.label}; drop --from")
        if new and not self._has_reported:
            log.info("new to %s: %s", self.label, listing(new))
        self._has_reported = True
        return like(sorted(vocabulary.frozen(), key=lambda name: (fold(name), name)), known, used)
