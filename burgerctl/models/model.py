"""A trained model, on a device and ready to sample."""

import copy
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
from numpy.random import Generator

from burgerctl.compiled.availability import kernels_work, obstacles
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.data.names import find, fold
from burgerctl.engine.fast.mask import FastMask
from burgerctl.engine.stage import GuidanceTarget, MaskStage, ScoreStage
from burgerctl.food.nutrition import are_foods, grams_in
from burgerctl.formats.model_input import ModelInput
from burgerctl.formats.stored import predictor_file
from burgerctl.formats.stored.checkpoint import (
    CheckpointHeader,
    model_folder,
    model_hash,
    read_model,
    stage_path,
)
from burgerctl.formats.units import ATOMS, resized, unit_at_total
from burgerctl.machine.hardware import available_cpus, choose_device, is_gpu_quicker
from burgerctl.machine.parallel import TORCH_START_SECONDS, in_parallel
from burgerctl.machine.workers import Job, Result, in_order, stream
from burgerctl.models.costs import gpu_block_rows, recipe_cost
from burgerctl.models.weights import load_settings, load_stage, warm_up
from burgerctl.prediction.predictor import Predictor

log = logging.getLogger(__name__)

DEFAULT_GUIDANCE = 2.0


def _choose_precision(name: str, method: str, device: str) -> str:
    """The type that sampling multiplies matrices in. Only the paper's networks gain from bfloat16."""
    if name.lower() not in ("auto", "float32"):
        raise UsageError(f"unknown precision {quote(name)}; use auto or float32")
    if name.lower() == "auto" and device != "cpu":
        return "tfloat32"
    if (name.lower(), method) != ("auto", "paper"):
        return "float32"
    from burgerctl.engine.devices import has_bfloat16

    return "bfloat16" if has_bfloat16(device) else "float32"


class Model:
    """A trained model that is ready to sample, as `burgerctl.load` returns it.

    Its public attributes are `ingredients`, `unit`, `method`, `conditions`, `settings` and `hash`.
    """

    def __init__(
        self,
        model: str | Path,
        device: str = "auto",
        precision: str = "auto",
        recipes: float = 0,
        threads: int | None = None,
    ) -> None:
        """`recipes` is about how many the whole run will sample, in all its shards, if that is known yet.

        With the `threads`, it decides which device is `auto`.
        """
        self.folder = model_folder(model)
        self._checkpoints = mask, score = read_model(self.folder)
        self._asked_device, self._asked_precision = device, precision
        self.hash = model_hash(self.folder)
        self.ingredients = mask.header.names
        self.method = mask.header.method
        self.unit = (score or mask).header.unit
        self.input = ModelInput.of(score or mask)
        self._headers = [checkpoint.header for checkpoint in (mask, score) if checkpoint]
        self.conditions = tuple({fold(c.name): c.name for h in self._headers for c in h.conditions}.values())
        self.condition_ranges = [c for header in self._headers for c in header.conditions]
        self.patterns = [pattern for header in self._headers for pattern in header.patterns]
        self.charges = (score or mask).header.charges
        self.is_fast = all(header.method == "fast" for header in self._headers)
        self.has_sites = score is not None and score.header.config.sites
        self.setting_ranges = score.header.settings if score else ()
        self.settings = tuple(setting_range.name for setting_range in self.setting_ranges)
        self.settings_stage = load_settings(score, self.folder) if score and self.setting_ranges else None
        self._place("cpu")  # The estimates read the weights, which this checks.
        if (chosen := self._quickest_device(recipes, threads)) != "cpu":
            self._place(chosen)
        if recipes:
            self._warm_up()

    def _place(self, device: str) -> None:
        mask, score = self._checkpoints
        self.device, self.precision = device, _choose_precision(self._asked_precision, self.method, device)
        placement = self.folder, self.device, self.precision
        self.mask = cast(MaskStage, load_stage(mask, *placement))
        self._score = cast(ScoreStage, load_stage(score, *placement)) if score else None
        has_fast_stage = any(header.method == "fast" for header in self._headers)
        self._has_kernels = has_fast_stage and self.device == "cpu" and kernels_work()
        self._is_warm = not self._has_kernels
        self.uses_torch = not (self._has_kernels and self.is_fast)
        self.samples_on_device = self.is_fast and self.device != "cpu"
        """Whether every step of sampling runs on a GPU, and not only the networks."""

    def _warm_up(self) -> None:
        if not self._is_warm:
            warm_up(self.mask, self._score, self.folder)
            self._is_warm = True
            if not kernels_work():
                self._place(self.device)

    def _quickest_device(self, recipes: float, threads: int | None) -> str:
        cost, cores = recipe_cost(*self._checkpoints), min(threads or math.inf, available_cpus())
        seconds = recipes * cost.core_seconds / cores, recipes * cost.gpu_seconds
        device = choose_device(self._asked_device, *seconds)
        if device == "cpu" and is_gpu_quicker(*seconds):  # No GPU works, and none is tried again.
            self._asked_device = "cpu"
        return device

    def on(self, device: str) -> "Model":
        """This model, or a copy of it, ready to sample on that device."""
        model = self
        if device != self.device:
            model = copy.copy(self)
            model._place(device)
        model._warm_up()
        return model

    def quickest_for(self, recipes: float, threads: int) -> "Model":
        """The model on the device that was asked for; or, if that is `auto`, on the quicker for this work."""
        return self.on(self._quickest_device(recipes, threads) if self.device == "cpu" else self.device)

    @property
    def block_rows(self) -> int:
        """The number of candidates in a block. Changing it changes the recipes that a seed gives."""
        return gpu_block_rows(*self._checkpoints) if self.samples_on_device else self.mask.block_rows

    def stream(self, seed: int, *key: int) -> Generator:
        """The random numbers for this seed and key, where this model samples."""
        if not self.samples_on_device:
            return stream(seed, *key)
        from burgerctl.engine.devices import DeviceStream

        return cast(Generator, DeviceStream(stream(seed, *key), self.device))

    def __repr__(self) -> str:
        return f"<{self.method} model {self.hash} of {len(self.ingredients)} ingredients on {self.device}>"

    @property
    def score(self) -> ScoreStage:
        """The stage that samples amounts. Raises BurgerctlError if the folder has only a mask."""
        if self._score is None:
            raise BurgerctlError(
                f"{stage_path(self.folder, 'score')} is missing; make it with `burgerctl train-score`, "
                "or ask for ingredient lists alone (sample --masks-only)"
            )
        return self._score

    @property
    def total(self) -> float | None:
        """The sum of every sample's amounts, if the model has such a law."""
        return None if self._score is None else self._score.total

    def record_keys(self, total: float | None = None) -> dict[str, str]:
        """The unit that samples name, if they are scaled to this sum. Foods in grams need none."""
        unit = resized(self.unit, self.total, total)
        if self.has_sites and total == 100:
            unit = str(unit_at_total(ATOMS, total))
        is_implied = not unit or (are_foods(self.ingredients) and grams_in(unit) == 1)
        return {} if is_implied else {"unit": unit}

    @property
    def fingerprint(self) -> dict[str, str]:
        """What decides the bytes of a sample, besides the seed and the flags."""
        facts = {"model": self.hash, "device": self.device.partition(":")[0], "precision": self.precision}
        facts |= {"path": "without kernels"} if obstacles else {}
        if not self.uses_torch:
            return facts
        import torch

        return facts | {"torch build": torch.__version__}

    def run(
        self,
        work: Callable[[Job], Result],
        jobs: Iterable[Job],
        threads: int,
        may_use_processes: bool = False,
    ) -> Iterator[Result]:
        """Run jobs in order on the model's device. For processes, they must be fit for `in_parallel`."""
        if not self.uses_torch:
            yield from (in_parallel if may_use_processes else in_order)(work, jobs, threads)
            return
        from burgerctl.engine.devices import become_worker, on_gpu, using_threads

        if self.device != "cpu":
            yield from on_gpu(work, jobs, self.device, self.precision == "tfloat32")
            return
        with using_threads(1):
            start_seconds = TORCH_START_SECONDS if may_use_processes else math.inf
            yield from in_parallel(work, jobs, threads, become_worker, start_seconds)

    @cached_property
    def predictor(self) -> Predictor | None:
        """The predictor that `train-property` saved in the model's folder, if there is one."""
        if model_hash(self.folder) != self.hash:
            raise BurgerctlError(
                f"{self.folder} was trained again after this model was loaded; load it again"
            )
        return Predictor.load(self.folder) if predictor_file.path_in(self.folder).exists() else None

    def fast_mask(self, purpose: str) -> FastMask:
        """The fast mask stage. For another method it raises a UsageError that names `purpose`."""
        if not isinstance(self.mask, FastMask):
            raise UsageError(f"{purpose} needs a model of the fast method, such as --model burger")
        return self.mask

    def condition_quantile(self, name: str, share: float) -> float:
        """The value of a condition below which this share of the training data lies."""
        stages = zip(self._headers, (self.mask, self._score))
        quantiles = next(
            stage.statistics()["conditions.quantiles"][position]
            for header, stage in stages
            for position, condition in enumerate(header.conditions)
            if stage is not None and fold(condition.name) == fold(name)
        )
        return float(np.interp(share, np.linspace(0, 1, len(quantiles)), quantiles))

    def guidance_targets(
        self, targets: Mapping[str, float], guidance: float | None
    ) -> tuple[GuidanceTarget | None, GuidanceTarget | None]:
        """Check the targets, and return one `GuidanceTarget` for the mask stage and one for the score stage.

        Each stage has its own order of conditions. Without targets both are None.
        """
        if guidance is not None and (not targets or not 0 <= guidance <= 10):
            raise UsageError("--guidance takes a number from 0 to 10, and needs a --target")
        if not targets:
            return None, None
        if not self.conditions:
            raise UsageError(
                "--target needs a model that was trained with --condition, or `burgerctl train-property`"
            )
        values_by_name = {
            fold(self.conditions[find(n, self.conditions, "target")]): v for n, v in targets.items()
        }
        if not np.isfinite(list(values_by_name.values())).all():
            raise UsageError("--target needs finite numbers")
        for name, value in values_by_name.items():
            ranges = [c for c in self.condition_ranges if fold(c.name) == name]
            if not ranges[0].low <= value <= ranges[0].high:
                log.warning(
                    "the target %s=%g is outside the training range, %g to %g; samples may not reach it",
                    ranges[0].name,
                    value,
                    ranges[0].low,
                    ranges[0].high,
                )
            if len(ranges) < len(self._headers):
                log.warning("only one of the two stages was trained with --condition %s", quote(name))

        def for_stage(header: CheckpointHeader) -> GuidanceTarget:
            values = np.array([values_by_name.get(fold(c.name), np.nan) for c in header.conditions], float)
            return GuidanceTarget(values, DEFAULT_GUIDANCE if guidance is None else guidance)

        return for_stage(self._headers[0]), for_stage(self._headers[-1])
