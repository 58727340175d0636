"""Gradient descent on a stage, with validation loss choosing the regularisation and the stopping point.

Every step draws from its own stream, so a run can be saved after any step and continued to the same bytes.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from burgerctl.data.errors import BurgerctlError
from burgerctl.engine.devices import has_bfloat16
from burgerctl.engine.noise import stream
from burgerctl.engine.stage import Corpus, Stage

_STEP, _VALIDATION, _SPLIT, _CALIBRATION, _WEIGHTS = range(5)
_VALIDATION_ROWS = 8192
_CHECKS = 40
_PATIENCE = 10


def hold_out(corpus: Corpus, seed: int, share: float = 0.2) -> tuple[Corpus, Corpus]:
    """Training and validation parts. Equal recipes fall on one side, or validation would reward copying."""
    _, group = np.unique(corpus.recipes.hashes(), return_inverse=True)
    groups = int(group.max()) + 1
    held = stream(seed, _SPLIT).permutation(groups)[group] < round(share * groups)
    return corpus.take(np.flatnonzero(~held)), corpus.take(np.flatnonzero(held))


def seeded(build: Callable[[], Stage], seed: int) -> Stage:
    """A new stage whose initial weights follow from the seed, leaving torch's global generator alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(stream(seed, _WEIGHTS).integers(2**63)))
        return build()


@dataclass
class Position:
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


class Training:
    """Call `advance` until `done`, then `finish`.

    `everything` is the corpus that `training` and `validation` were split from, if they were. A last
    trial then repeats the best one on all of it, since small tables cannot spare a fifth of their rows.
    """

    def __init__(
        self, stage: Stage, training: Corpus, validation: Corpus, everything: Corpus | None, seed: int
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
        self.position = Position()
        stage.prepare(self.everything)
        self._initial = copy.deepcopy(stage.state_dict())
        self._average = copy.deepcopy(stage).requires_grad_(False) if self.config.averaging else stage
        self._best = copy.deepcopy(self._initial)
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
        self.stage.load_state_dict(self._initial)
        self._average.load_state_dict(self._initial)
        decay = self.config.weight_decay[at.best_trial if self._refitting else at.trial]
        parameters = list(self.stage.parameters())
        groups = [
            {"params": [p for p in parameters if p.ndim > 1], "weight_decay": decay},
            {"params": [p for p in parameters if p.ndim <= 1], "weight_decay": 0.0},
        ]
        self._optimiser = torch.optim.AdamW(groups, self.config.learning_rate, fused=True)

    def advance(self) -> None:
        at, config = self.position, self.config
        self._descend(self.everything if self._refitting else self.training)
        at.step += 1
        if self._refitting:
            ended = at.step == min(round(config.overrun * at.best_step), config.steps)
            if ended:
                self._best = copy.deepcopy(self._average.state_dict())
        else:
            if at.step in (1, config.steps) or at.step % max(1, config.steps // _CHECKS) == 0:
                self._check()
            ended = at.step == config.steps or (config.early_stopping and at.stale_checks >= _PATIENCE)
        if ended:
            at.trial, at.step, at.trial_loss, at.stale_checks = at.trial + 1, 0, None, 0
            if not self.done:
                self._start_trial()

    def _descend(self, corpus: Corpus) -> None:
        at, config = self.position, self.config
        rng = stream(self.seed, _STEP, at.step)
        batch = corpus.draw(config.batch, rng, config.temper_repeats)
        if config.cosine_decay:
            for group in self._optimiser.param_groups:
                group["lr"] = config.learning_rate * (1 + math.cos(math.pi * at.step / config.steps)) / 2
        self.stage.train()
        with torch.autocast(self.stage.device.type, torch.bfloat16, enabled=self._bfloat16):
            loss = self.stage.loss(batch, rng)
        self._optimiser.zero_grad()
        loss.backward()
        self._optimiser.step()
        value = self._finite(loss.item())
        at.training_loss = value if at.training_loss is None else 0.98 * at.training_loss + 0.02 * value
        if config.averaging:
            memory = min(config.averaging, at.step / (at.step + 9))
            for average, current in zip(self._average.parameters(), self.stage.parameters()):
                average.lerp_(current.detach(), 1 - memory)

    def _finite(self, loss: float) -> float:
        if not math.isfinite(loss):
            raise BurgerctlError(
                f"the loss turned {'NaN' if math.isnan(loss) else 'infinite'} at step "
                f"{self.position.step + 1}; lower learning_rate in the config"
            )
        return loss

    def _check(self) -> None:
        at = self.position
        self._average.eval()
        with torch.no_grad():
            loss = self._finite(self._average.loss(self.validation, stream(self.seed, _VALIDATION)).item())
        at.validation_loss = loss
        at.stale_checks += 1
        if at.trial_loss is None or loss < at.trial_loss:
            at.trial_loss, at.stale_checks = loss, 0
        eligible = self.config.early_stopping or at.step == self.config.steps
        if eligible and (at.best_loss is None or loss < at.best_loss):
            at.best_loss, at.best_trial, at.best_step = loss, at.trial, at.step
            self._best = copy.deepcopy(self._average.state_dict())

    def finish(self) -> Stage:
        self.stage.load_state_dict(self._best)
        self.stage.place(self.stage.device, torch.float32)
        self.stage.calibrate(self.everything, stream(self.seed, _CALIBRATION))
        return self.stage

    def state(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """All that `restore` needs, as JSON and named tensors."""
        tensors = {f"current/{name}": value for name, value in self.stage.state_dict().items()}
        tensors |= {f"average/{name}": value for name, value in self._average.state_dict().items()}
        tensors |= {f"best/{name}": value for name, value in self._best.items()}
        for number, moments in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{number}/{name}": value for name, value in moments.items()}
        return asdict(self.position), tensors

    def restore(self, position: dict[str, Any], tensors: dict[str, Tensor]) -> None:
        def under(prefix: str) -> dict[str, Tensor]:
            return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

        self.position = Position(**position)
        self._best = under("best/")
        if self.done:
            return
        self._start_trial()
        self.stage.load_state_dict(under("current/"))
        self._average.load_state_dict(under("average/"))
        state = self._optimiser.state_dict()
        numbers = {int(key.split("/")[0]) for key in under("optimiser/")}
        state["state"] = {number: under(f"optimiser/{number}/") for number in numbers}
        self._optimiser.load_state_dict(state)
