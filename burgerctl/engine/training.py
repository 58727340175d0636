"""Gradient descent on a stage, with validation loss choosing the weight decay and when to stop.

torch's optimiser class imports its compiler, which takes seconds.

Every step draws from its own stream, so a run can be saved after any step and continued to the same bytes.
"""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim.adamw import adamw

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.recipes import Arrays
from burgerctl.engine.devices import has_bfloat16, send
from burgerctl.engine.learner import TrainableStage, to_arrays
from burgerctl.engine.stage import Stage, TrainingSet
from burgerctl.machine.workers import stream

_STATE = "exp_avg", "exp_avg_sq", "step"
_MAX_STEP_FACTOR = 10
# The keys of the random streams.
_STEP, _VALIDATION, _SPLIT, _CALIBRATION, _WEIGHTS = range(5)
_VALIDATION_ROWS = 8192
_REPORTING_ROWS = 512
"""These are enough where the validation loss chooses nothing, and is only reported."""
_VALIDATION_CHECKS = 40
_PATIENCE = 10
"""The validation checks without an improvement after which a trial stops early."""
_MAX_UNREAD_LOSSES = 200


class AdamW:
    """AdamW with weight decay on the matrices only. They are numbered first in the saved state."""

    def __init__(self, parameters: Iterable[Tensor], decay: float) -> None:
        self.parameters = sorted(parameters, key=lambda p: p.ndim <= 1)
        self.decay = decay
        self.state = {
            f"{number}/{name}": p.new_zeros(() if name == "step" else p.shape)
            for number, p in enumerate(self.parameters)
            for name in _STATE
        }

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        """Update the parameters from their gradients, and then clear the gradients."""
        for is_matrix in (True, False):
            group = {k: p for k, p in enumerate(self.parameters) if (p.ndim > 1) == is_matrix}
            gradients = {k: p.grad for k, p in group.items() if p.grad is not None}
            first_moments, second_moments, steps = (
                [self.state[f"{k}/{name}"] for k in gradients] for name in _STATE
            )
            adamw(
                [group[k] for k in gradients],
                list(gradients.values()),
                first_moments,
                second_moments,
                [],
                steps,
                fused=True,
                amsgrad=False,
                maximize=False,
                beta1=0.9,
                beta2=0.999,
                eps=1e-8,
                lr=learning_rate,
                weight_decay=self.decay if is_matrix else 0.0,
            )
        for parameter in self.parameters:
            parameter.grad = None


class GaussianPrior:
    """Holds a stage's weights near their present values, each with its own relative precision."""

    def __init__(self, stage: TrainableStage, precisions: Arrays) -> None:
        self._terms = [
            (weight, weight.detach().clone(), send(precisions[name], stage.device))
            for name, weight in stage.named_parameters()
        ]

    @contextmanager
    def applied(self, strength: float) -> Iterator[None]:
        """Add the prior's gradient for an optimiser's step within the block.

        Adam moves all weights about equally fast, so the step of each is then scaled by its prior's width.
        """
        with torch.no_grad():
            before = [weight.clone() for weight, _, _ in self._terms]
            for weight, mean, precision in self._terms:
                if weight.grad is not None:
                    weight.grad += strength * precision * (weight - mean)
            yield
            for (weight, _, precision), start in zip(self._terms, before):
                weight.copy_(start + (weight - start) * precision.rsqrt().clamp_max(_MAX_STEP_FACTOR))


def hold_out(corpus: TrainingSet, seed: int, share: float = 0.2) -> tuple[TrainingSet, TrainingSet]:
    """Split the corpus into training and validation sets.

    Equal recipes fall on the same side, or validation would reward copying.
    """
    _, group = np.unique(corpus.recipes.hashes(), return_inverse=True)
    groups = int(group.max()) + 1
    is_held_out = stream(seed, _SPLIT).permutation(groups)[group] < round(share * groups)
    return corpus.take(np.flatnonzero(~is_held_out)), corpus.take(np.flatnonzero(is_held_out))


def build_seeded(build: Callable[[], TrainableStage], seed: int) -> TrainableStage:
    """Build a stage whose initial weights follow from the seed, leaving torch's global generator alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(stream(seed, _WEIGHTS).integers(2**63)))
        return build()


@dataclass
class TrainingProgress:
    """How far a run has come. A trial is one descent from the initial weights, with one weight decay.

    `trial_loss` is the best validation loss of the current trial, and `stale_checks` counts the checks since
    then. The fields' names are stored in the saved state.
    """

    trial: int = 0
    step: int = 0
    training_loss: float | None = None
    validation_loss: float | None = None
    trial_loss: float | None = None
    stale_checks: int = 0
    best_loss: float | None = None
    best_trial: int = 0
    best_step: int = 0


class TrialResult(NamedTuple):
    """The best validation loss of one trial, with its step and its weights."""

    loss: float
    step: int
    weights: Arrays


class Trainer:
    """Trains one stage, a step at a time: call `advance` until `done`, and then `finish`.

    `full_set` is the corpus that `training` and `validation` were split from, if they were. A last trial then
    repeats the best one on all of it, since small tables cannot spare a fifth of their rows.

    A stage that is tuned has the `precisions` of a Gaussian prior around its present weights. The weight
    decay then multiplies those, and no longer pulls towards zero.
    """

    def __init__(
        self,
        stage: TrainableStage,
        training: TrainingSet,
        validation: TrainingSet,
        full_set: TrainingSet | None,
        seed: int,
        precisions: Arrays | None = None,
    ) -> None:
        self.stage = stage
        self.config = stage.config
        self.seed = seed
        self.training = training
        self.full_set = full_set or training
        # A small set is repeated under different noise, to steady the loss.
        size = int(np.clip(4e6 / len(stage.names), 2048, _VALIDATION_ROWS))
        if self.config.sites and len(self.config.weight_decay) == 1 and not self.config.early_stopping:
            size = _REPORTING_ROWS
        rows = stream(seed, _VALIDATION).permutation(max(size, len(validation)))
        rows = rows[:size] % len(validation)
        if self.config.temper_repeats and validation.repeats is not None:
            rows = validation.draw_rows(size, stream(seed, _VALIDATION), by_recipe=True)
        self.decay_trials = len(self.config.weight_decay)
        has_choice = self.config.early_stopping or precisions is not None
        has_refit = (full_set is not None or self.config.overrun > 1) and has_choice
        self.trials = self.decay_trials + 1 if has_refit else self.decay_trials
        self.position = TrainingProgress()
        self._unread_losses: list[torch.Tensor] = []
        self._prior = None if precisions is None else GaussianPrior(stage, precisions)
        if self._prior is None:
            stage.prepare(self.full_set)
        self._initial = stage.arrays()
        self._average = copy.deepcopy(stage).requires_grad_(False) if self.config.averaging else stage
        self._averaged = [(a, w.detach()) for a, w in zip(self._average.parameters(), stage.parameters())]
        self._validation_loss = partial(self._average.loss_on_rows(validation), rows)
        self._best = self._initial
        self._bfloat16 = self.config.bfloat16 and has_bfloat16(stage.device)
        self._start_trial()

    @property
    def done(self) -> bool:
        return self.position.trial == self.trials

    @property
    def progress(self) -> tuple[int, int]:
        """The steps done and the steps in all. A trial that stopped early counts as whole."""
        steps = self.config.steps
        return self.position.trial * steps + self.position.step, self.trials * steps

    @property
    def _refitting(self) -> bool:
        """Whether this is the last trial, which repeats the best one on the full set."""
        return self.position.trial == self.decay_trials

    def _start_trial(self) -> None:
        position = self.position
        self.stage.load(self._initial)
        self._average.load(self._initial)
        self._decay = self.config.weight_decay[position.best_trial if self._refitting else position.trial]
        self._optimiser = AdamW(self.stage.parameters(), 0 if self._prior else self._decay)
        self._corpus = self.full_set if self._refitting else self.training
        self._loss = self.stage.loss_on_rows(self._corpus)

    def advance(self) -> None:
        """Take one gradient step, validate if that is due, and start the next trial if this one ends."""
        position, config = self.position, self.config
        self._gradient_step()
        position.step += 1
        last_step = (
            min(round(config.overrun * position.best_step), config.steps) if self._refitting else config.steps
        )
        check_due = (
            position.step in (1, last_step) or position.step % max(1, config.steps // _VALIDATION_CHECKS) == 0
        )
        if check_due or len(self._unread_losses) == _MAX_UNREAD_LOSSES:
            self._read_losses()
        if self._refitting:
            if ended := position.step == last_step:
                self._best = self._average.arrays()
        else:
            if check_due:
                self._validate()
            ended = position.step == config.steps or (
                config.early_stopping and position.stale_checks >= _PATIENCE
            )
        if ended:
            self._end_trial()

    def _end_trial(self) -> None:
        position = self.position
        position.trial += 1
        position.step = position.stale_checks = 0
        position.trial_loss = None
        if not self.done:
            self._start_trial()

    def run_trial(self, trial: int) -> TrialResult:
        """Run one weight decay's trial by itself, for another trainer of the same job to `adopt`."""
        self.position = position = TrainingProgress(trial)
        self._start_trial()
        while position.trial == trial:
            self.advance()
        assert position.best_loss is not None
        return TrialResult(position.best_loss, position.best_step, self._best)

    def adopt(self, result: TrialResult) -> None:
        """End the current trial with this result of it."""
        self._keep_if_best(result)
        self._end_trial()

    def _keep_if_best(self, result: TrialResult) -> None:
        position = self.position
        if position.best_loss is None or result.loss < position.best_loss:
            position.best_loss, position.best_step, self._best = result
            position.best_trial = position.trial

    def _gradient_step(self) -> None:
        position, config, corpus = self.position, self.config, self._corpus
        rng = stream(self.seed, _STEP, position.step)
        rows = corpus.draw_rows(config.batch, rng, config.temper_repeats)
        rate_factor = (1 + math.cos(math.pi * position.step / config.steps)) / 2 if config.cosine_decay else 1
        if not self.stage.training:
            self.stage.train()
        with torch.autocast(self.stage.device.type, torch.bfloat16) if self._bfloat16 else nullcontext():
            loss = self._loss(rows, rng)
        loss.backward()
        if self._prior is None:
            self._optimiser.step(rate_factor * config.learning_rate)
        else:  # The loss is a mean over the entries, and so is the prior's share of it.
            with self._prior.applied(self._decay / len(corpus.recipes.indices)):
                self._optimiser.step(rate_factor * config.learning_rate)
        self._unread_losses.append(loss.detach())
        if config.averaging:
            average_decay = min(config.averaging, position.step / (position.step + 9))
            for average, current in self._averaged:
                average.lerp_(current, 1 - average_decay)

    def _read_losses(self) -> None:
        """Fold the unread losses into the running training loss.

        Reading a loss waits for the device, so they are left to gather there for a while.
        """
        position = self.position
        losses = torch.stack(self._unread_losses).cpu().tolist() if self._unread_losses else []
        self._unread_losses = []
        for step, loss in enumerate(losses, position.step - len(losses) + 1):
            self._require_finite(loss, step)
            position.training_loss = (
                loss if position.training_loss is None else 0.98 * position.training_loss + 0.02 * loss
            )

    def _require_finite(self, loss: float, step: int) -> float:
        if not math.isfinite(loss):
            raise BurgerctlError(
                f"the loss turned {'NaN' if math.isnan(loss) else 'infinite'} at step {step}; "
                "lower learning_rate in the config"
            )
        return loss

    def _validate(self) -> None:
        """Compute the validation loss of the averaged weights, and keep them if they are the best so far."""
        position = self.position
        self._average.eval()
        with torch.no_grad():
            loss = self._validation_loss(stream(self.seed, _VALIDATION)).item()
        position.validation_loss = self._require_finite(loss, position.step)
        position.stale_checks += 1
        if position.trial_loss is None or loss < position.trial_loss:
            position.trial_loss, position.stale_checks = loss, 0
        if self.config.early_stopping or position.step == self.config.steps:
            self._keep_if_best(TrialResult(loss, position.step, self._average.arrays()))

    def finish(self, stage: Stage) -> Arrays:
        """Load the best weights into `stage`, calibrate it on its own samples, and return its arrays."""
        stage.load(self._best)
        stage.is_tuned = self.stage.is_tuned
        stage.calibrate(self.full_set, stream(self.seed, _CALIBRATION))
        return stage.arrays()

    def state(self) -> tuple[dict[str, Any], Arrays]:
        """All that `restore` needs, as JSON and named arrays."""
        self._read_losses()
        parts = {"current": self.stage.arrays(), "average": self._average.arrays(), "best": self._best}
        parts["optimiser"] = to_arrays(self._optimiser.state)
        tensors = {f"{prefix}/{name}": a for prefix, arrays in parts.items() for name, a in arrays.items()}
        return asdict(self.position), tensors

    def restore(self, position: dict[str, Any], tensors: Arrays) -> None:
        """Continue from what `state` returned."""

        def with_prefix(prefix: str) -> Arrays:
            return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

        self.position = TrainingProgress(**position)
        self._best = with_prefix("best/")
        if self.done:
            return
        self._start_trial()
        self.stage.load(with_prefix("current/"))
        self._average.load(with_prefix("average/"))
        for name, array in with_prefix("optimiser/").items():
            self._optimiser.state[name].copy_(torch.tensor(array))
