"""The file of a trained stage: DIR/mask.safetensors or DIR/score.safetensors."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from burgerctl.data.errors import BurgerctlError, listing, quote
from burgerctl.data.hyperparameters import Hyperparameters, Method
from burgerctl.data.names import ExactNames, key_for
from burgerctl.data.recipes import Arrays
from burgerctl.data.schema import TableReading
from burgerctl.data.settings import SettingRange
from burgerctl.formats.stored import container, output, shipped
from burgerctl.laws.neutrality import ChargeLaw
from burgerctl.laws.patterns import Pattern

StageName = Literal["mask", "score"]
_LARGEST_WEIGHT = 1e5


class Condition(msgspec.Struct, frozen=True):
    """A measured property that the stage was trained with, and its range in the training data."""

    name: str
    low: float
    high: float


class TrainingOutcome(msgspec.Struct, frozen=True):
    """The weight decay and the step that were chosen by validation loss, and that loss."""

    weight_decay: float
    step: int
    validation_loss: float


class CheckpointHeader(msgspec.Struct, frozen=True, kw_only=True):
    """The JSON header of a checkpoint, which says what the stage was trained on and how."""

    method: Method
    ingredients: tuple[str, ...]
    unit: str
    conditions: tuple[Condition, ...]
    config: Hyperparameters
    seed: int
    data_hash: str
    validation_hash: str | None
    outcome: TrainingOutcome | None = None
    keep_case: bool = False
    settings: tuple[SettingRange, ...] = ()
    settings_hash: str | None = None
    patterns: tuple[Pattern, ...] = ()
    """What nearly every training recipe obeys: counts in the mask's file, and sums in the score's."""
    charges: ChargeLaw | None = None
    whole_sites_share: float | None = None
    """That of the training data, if it is a table of compounds."""
    base: str | None = None
    """The hash of the model that this stage was tuned from."""
    reading: TableReading | None = None
    """How the training table was read."""

    @property
    def names(self) -> tuple[str, ...]:
        return ExactNames(self.ingredients) if self.keep_case else self.ingredients


@dataclass(frozen=True)
class Checkpoint:
    """A trained stage. `reference` is the summary of the training data that `stats` compares with."""

    stage: StageName
    header: CheckpointHeader
    weights: Arrays
    reference: Arrays
    settings: Arrays = field(default_factory=dict)
    """The weights of the network that draws the settings. The score's file holds them."""

    @property
    def total(self) -> float | None:
        """The sum of every recipe's amounts, if this is a fast score stage with such a law."""
        return float(self.weights["budget.sum"][0]) or None if "budget.sum" in self.weights else None

    def pack(self) -> bytes:
        """The bytes of the checkpoint's file."""
        arrays = container.prefixed("weights/", self.weights)
        arrays |= container.prefixed("reference/", self.reference)
        arrays |= container.prefixed("settings/", self.settings)
        return container.pack(self.stage, msgspec.to_builtins(self.header), arrays)


def model_folder(model: str | Path) -> Path:
    """The folder of a model that is given by a built-in name or a path."""
    folder = shipped.locate(model, shipped.MODELS, "model")
    if not folder.exists():
        raise BurgerctlError(
            f"the built-in model {folder.name} is missing from {folder.parent}; reinstall burgerctl"
        )
    if not folder.is_dir():
        raise BurgerctlError(f"{folder} is a file; --model takes the folder that holds mask.safetensors")
    return output.current(folder)


def stage_path(folder: Path, stage: StageName) -> Path:
    return folder / f"{stage}.safetensors"


def read_checkpoint(folder: Path, stage: StageName) -> Checkpoint:
    """Read one stage of a model, refusing a missing or damaged file."""
    path = stage_path(folder, stage)
    if not path.exists():
        raise BurgerctlError(f"{path} is missing; make it with `burgerctl train-{stage} DATA -o {folder}`")
    return read_stage_file(path, stage)


def read_stage_file(path: Path, stage: StageName) -> Checkpoint:
    """Read a checkpoint's file, wherever it lies."""
    header, arrays = container.unpack_model(path, stage, CheckpointHeader)
    with container.intact(path):
        for name, array in arrays.items():
            if "network." in name and np.abs(array).max(initial=0) > _LARGEST_WEIGHT:
                raise ValueError(f"{name} holds a weight that no training gives")
    return Checkpoint(
        stage, header, *(container.under(f"{part}/", arrays) for part in ("weights", "reference", "settings"))
    )


def read_model(folder: Path) -> tuple[Checkpoint, Checkpoint | None]:
    """Read the mask stage, and the score stage if it has been trained."""
    mask = read_checkpoint(folder, "mask")
    if not stage_path(folder, "score").exists():
        return mask, None
    score = read_checkpoint(folder, "score")
    key = key_for(mask.header.names, score.header.names)
    mask_names, score_names = ([key(name) for name in stage.header.ingredients] for stage in (mask, score))
    if mask_names != score_names:
        unshared = [quote(name) for name in sorted(set(mask_names) ^ set(score_names))]
        raise BurgerctlError(
            f"the mask and score files in {folder} have different ingredients ({listing(unshared, 4)}); "
            "train both on the same data"
        )
    return mask, score


def model_hash(folder: Path) -> str:
    """A short hash of the model's mask and score files."""
    digest = hashlib.sha256()
    for path in (stage_path(folder, "mask"), stage_path(folder, "score")):
        if path.exists():
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
