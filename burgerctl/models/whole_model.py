"""The job of `train`: both stages, and for each measured property a condition and a predictor."""

import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from burgerctl.data.experiments import ExperimentTable
from burgerctl.data.recipes import Recipes
from burgerctl.engine.training import Trainer
from burgerctl.formats.stored import output
from burgerctl.formats.stored.checkpoint import model_hash, stage_path
from burgerctl.formats.stored.folder import STAGES
from burgerctl.machine.processes import Background, is_asked_to_stop
from burgerctl.models.training import TrainingStopped, is_worth_a_process, learn, resumed, state_path_in
from burgerctl.models.training_job import TrainingJob, TrainingOptions, plan
from burgerctl.prediction.measurements import ResultOptions
from burgerctl.prediction.training import learn_properties

log = logging.getLogger(__name__)

Watch = Callable[[Trainer | None], bool]
"""Called after every step, and with None while only another process is at work. True stops the training."""
Progress = Callable[[int, int], None]
_UNWATCHED: AbstractContextManager[Watch] = nullcontext(lambda trainer: False)
_UNSHOWN: AbstractContextManager[Progress] = nullcontext(lambda done, total: None)


def _learn_in_background(job: TrainingJob, folder: Path, threads: int, resume: bool) -> bool:
    learn(job, folder, "cpu", threads, resume, is_asked_to_stop, output.unfinished(folder))
    return True


@dataclass(frozen=True)
class ModelJob:
    """The stages to train, and the table of the properties to predict, if there are any."""

    stages: Sequence[TrainingJob]
    table: ExperimentTable | None
    options: ResultOptions

    def learn(
        self,
        folder: Path,
        device: str,
        threads: int,
        resume: bool = False,
        watching: AbstractContextManager[Watch] = _UNWATCHED,
        fitting: AbstractContextManager[Progress] = _UNSHOWN,
    ) -> None:
        """Replace the folder's model as a whole, or not at all.

        The stages are trained within `watching`, and the predictor within `fitting`.
        """
        with output.whole_model(folder) as unfinished:
            with output.writing(folder):
                self._begin(folder, resume)
            with watching as watch:
                self._learn_stages(folder, device, threads, resume, watch)
            with fitting as progress:
                self._learn_predictor(unfinished, threads, progress)
        log.info("wrote %s, model %s", folder, model_hash(folder))

    def _begin(self, folder: Path, resume: bool) -> None:
        """Clear away an unfinished run; or, to resume where there is none, take over the finished files."""
        unfinished = output.unfinished(folder)
        if not resume:
            for name in STAGES:
                state_path_in(folder, name).unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                shutil.rmtree(unfinished)
        elif not unfinished.exists():
            for job in self.stages:
                resumed(job, folder, folder)
            idle = [job.stage for job in self.stages if not state_path_in(folder, job.stage).exists()]
            finished = [stage_path(folder, stage) for stage in idle if stage_path(folder, stage).exists()]
            if len(finished) == len(self.stages):  # The model stays the same, with what was added since.
                finished = [folder / name for name in output.FILES]
            unfinished.mkdir()
            for path in filter(Path.exists, finished):
                with output.replacing(unfinished / path.name) as file:
                    file.write(path.read_bytes())
        unfinished.mkdir(exist_ok=True)

    def _learn_stages(self, folder: Path, device: str, threads: int, resume: bool, watch: Watch) -> None:
        """`learn` each stage. With a thread to spare, the quicker one runs in another process meanwhile."""
        unfinished = output.unfinished(folder)
        stages = [resumed(stage, folder, unfinished) if resume else stage for stage in self.stages]
        if threads > 1 and len(stages) > 1 and all(is_worth_a_process(stage, device) for stage in stages):
            mask, score = stages
            is_deeper = score.header.config.layers > mask.header.config.layers
            quicker, slower = (mask, score) if is_deeper else (score, mask)
            arguments = quicker, folder, max(1, threads - 2), resume
            with Background(_learn_in_background, *arguments) as other:
                try:
                    learn(slower, folder, device, threads, resume, watch, unfinished)
                    while not other.is_done():
                        if watch(None):
                            raise TrainingStopped(f"stopped; --resume goes on from the state in {folder}")
                except TrainingStopped:
                    other.ask_to_stop()
                    other.result()
                    raise
                stages = [] if other.result() else [quicker]
        for stage in stages:
            learn(stage, folder, device, threads, resume, watch, unfinished)

    def _learn_predictor(self, folder: Path, threads: int, progress: Progress) -> None:
        """Fit and save the predictor, if there are properties, and say how well it does."""
        if self.table is None:
            return
        seed = self.stages[0].header.seed
        for regressor in learn_properties(self.table, folder, self.options, seed, threads, progress):
            accuracy = regressor.accuracy
            log.info(
                "%s is predicted with R² %.2f on recipes held out, and is off by %s on average",
                regressor.name,
                accuracy.r2,
                accuracy.mean_error,
            )


def plan_model(
    batches: list[Recipes],
    table: ExperimentTable | None,
    held_out: list[Recipes] | None,
    training: TrainingOptions,
    results: ResultOptions,
) -> ModelJob:
    """Check the data. If there are properties to learn, the `table` has them, and the same recipes."""
    if training.base is not None:  # The predictor must see the recipes as the stages do.
        batches = training.base.on_its_scale(batches)
        table = table and table.with_recipes(batches[0])
    if table is not None and training.config.method == "fast":  # The paper's networks take no conditions.
        stated = set(table.recipes.property_names())
        training = replace(
            training, conditions=(*training.conditions, *filter(stated.__contains__, table.schema.requested))
        )
    stages = [plan("mask", batches, held_out, training)]
    if table is not None or all(batch.has_amounts for batch in batches):
        stages.append(plan("score", batches, held_out, training))
    return ModelJob(stages, table, results)
