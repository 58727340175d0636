"""Gradient descent on a stage, with validation loss choosing the regularisation and the stopping point.

Every step draws from its own stream, so a run can be saved after any step and continued to the same bytes.
"""

import copy
import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays
from burgerctl.engine.devices import has_bfloat16
from burgerctl.engine.learner import TrainableStage
from burgerctl.engine.optimiser import AdamW
from burgerctl.engine.stage import Stage, TrainingSet
from burgerctl.engine.streams import stream

_STEP, _VALIDATION, _SPLIT, _CALIBRATION, _WEIGHTS = range(5)
_VALIDATION_ROWS = 8192
_CHECKS = 40
_PATIENCE = 10
_MOST_UNREAD = 200


def hold_out(corpus: TrainingSet, seed: int, share: float = 0.2) -> tuple[TrainingSet, TrainingSet]:
    """Training and validation parts. Equal recipes fall on one side, or validation would reward copying."""
    _, group = np.unique(corpus.recipes.hashes(), return_inverse=True)
    groups = int(group.max()) + 1
    held = stream(seed, _SPLIT).permutation(groups)[group] < round(share * groups)
    return corpus.take(np.flatnonzero(~held)), corpus.take(np.flatnonzero(held))


def seeded(build: Callable[[], TrainableStage], seed: int) -> TrainableStage:
    """A new stage whose initial weights follow from the seed, leaving torch's global generator alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(stream(seed, _WEIGHTS).integers(2**63)))
        return build()


@dataclass
class TrainingProgress:
    """How far a run is. A trial is one descent from the initial weights, with one weight decay."""

    trial: int = 0
    step: int = 0
    training_loss: float | None = None
    validation_loss: float | None = None
    trial_loss: float | None = None
    stale_checks: int = 0
    best_loss: float | None = None
    best_trial: int = 0
    best_step: int = 0


class Trainer:
    """Call `advance` until `done`, then `finish`.

    `everything` is the corpus that `training` and `validation` were split from, if they were. A last
    trial then repeats the best one on all of it, since small tables cannot spare a fifth of their rows.
    """

    def __init__(
        self,
        stage: TrainableStage,
        training: TrainingSet,
        validation: TrainingSet,
        everything: TrainingSet | None,
        seed: int,
    ) -> None:
        self.stage, self.config, self.seed = stage, stage.config, seed
        self.training, self.everything = training, everything or training
        # A small set is repeated under different noise, to steady the loss.
        size = int(np.clip(4e6 / len(stage.names), 2048, _VALIDATION_ROWS))
        rows = stream(seed, _VALIDATION).permutation(max(size, len(validation)))
        self.validation = validation.take(rows[:size] % len(validation))
        if self.config.temper_repeats and validation.repeats is not None:
            self.validation = validation.draw(size, stream(seed, _VALIDATION), each_once=True)
        self.candidates = len(self.config.weight_decay)
        self.trials = self.candidates + (
            (everything is not None or self.config.overrun > 1) and self.config.early_stopping
        )
        self.position = TrainingProgress()
        self._losses: list[torch.Tensor] = []
        stage.prepare(self.everything)
        self._initial = stage.arrays()
        self._average = copy.deepcopy(stage).requires_grad_(False) if self.config.averaging else stage
        self._best = self._initial
        self._bfloat16 = self.config.bfloat16 and has_bfloat16(stage.device)
        self._start_trial()

    @property
    def done(self) -> bool:
        return self.position.trial == self.trials

    @property
    def progress(self) -> tuple[int, int]:
        """Steps behind and steps in all, counting a trial that stopped early as whole."""
        steps = self.config.steps
        return self.position.trial * steps + self.position.step, self.trials * steps

    @property
    def _refitting(self) -> bool:
        return self.position.trial == self.candidates

    def _start_trial(self) -> None:
        at = self.position
        self.stage.load(self._initial)
        self._average.load(self._initial)
        decay = self.config.weight_decay[at.best_trial if self._refitting else at.trial]
        self._optimiser = AdamW(self.stage.parameters(), decay)

    def advance(self) -> None:
        at, config = self.position, self.config
        self._descend(self.everything if self._refitting else self.training)
        at.step += 1
        last = min(round(config.overrun * at.best_step), config.steps) if self._refitting else config.steps
        due = at.step in (1, last) or at.step % max(1, config.steps // _CHECKS) == 0
        if due or len(self._losses) == _MOST_UNREAD:
            self._read_losses()
        if self._refitting:
            if ended := at.step == last:
                self._best = self._average.arrays()
        else:
            if due:
                self._check()
            ended = at.step == config.steps or (config.early_stopping and at.stale_checks >= _PATIENCE)
        if ended:
            at.trial, at.step, at.trial_loss, at.stale_checks = at.trial + 1, 0, None, 0
            if not self.done:
                self._start_trial()

    def _descend(self, corpus: TrainingSet) -> None:
        at, config = self.position, self.config
        rng = stream(self.seed, _STEP, at.step)
        batch = corpus.draw(config.batch, rng, config.temper_repeats)
        share = (1 + math.cos(math.pi * at.step / config.steps)) / 2 if config.cosine_decay else 1
        self.stage.train()
        with torch.autocast(self.stage.device.type, torch.bfloat16) if self._bfloat16 else nullcontext():
            loss = self.stage.loss(batch, rng)
        loss.backward()
        self._optimiser.step(share * config.learning_rate)
        self._losses.append(loss.detach())
        if config.averaging:
            memory = min(config.averaging, at.step / (at.step + 9))
            for average, current in zip(self._average.parameters(), self.stage.parameters()):
                average.lerp_(current.detach(), 1 - memory)

    def _read_losses(self) -> None:
        """Reading one waits for the device, so they gather there for a while."""
        at, losses = self.position, torch.stack(self._losses).cpu().tolist() if self._losses else []
        self._losses = []
        for step, loss in enumerate(losses, at.step - len(losses) + 1):
            self._finite(loss, step)
            at.training_loss = loss if at.training_loss is None else 0.98 * at.training_loss + 0.02 * loss

    def _finite(self, loss: float, step: int) -> float:
        if not math.isfinite(loss):
            raise BurgerctlError(
                f"the loss turned {'NaN' if math.isnan(loss) else 'infinite'} at step {step}; "
                "lower learning_rate in the config"
            )
        return loss

    def _check(self) -> None:
        at = self.position
        self._average.eval()
        with torch.no_grad():
            loss = self._average.loss(self.validation, stream(self.seed, _VALIDATION)).item()
        at.validation_loss = self._finite(loss, at.step)
        at.stale_checks += 1
        if at.trial_loss is None or loss < at.trial_loss:
            at.trial_loss, at.stale_checks = loss, 0
        eligible = self.config.early_stopping or at.step == self.config.steps
        if eligible and (at.best_loss is None or loss < at.best_loss):
            at.best_loss, at.best_trial, at.best_step = loss, at.trial, at.step
            self._best = self._average.arrays()

    def finish(self, stage: Stage) -> Arrays:
        """The best weights, calibrated on the samples of `stage`, which takes them."""
        stage.load(self.stage.statistics() | self._best)
        stage.calibrate(self.everything, stream(self.seed, _CALIBRATION))
        return stage.arrays()

    def state(self) -> tuple[dict[str, Any], Arrays]:
        """All that `restore` needs, as JSON and named arrays."""
        self._read_losses()
        parts = {"current": self.stage.arrays(), "average": self._average.arrays(), "best": self._best}
        parts["optimiser"] = self._optimiser.arrays()
        return asdict(self.position), {
            f"{p}/{name}": a for p, arrays in parts.items() for name, a in arrays.items()
        }

    def restore(self, position: dict[str, Any], tensors: Arrays) -> None:
        def under(prefix: str) -> Arrays:
            return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

        self.position = TrainingProgress(**position)
        self._best = under("best/")
        if self.done:
            return
        self._start_trial()
        self.stage.load(under("current/"))
        self._average.load(under("average/"))
        self._optimiser.load(under("optimiser/"))
