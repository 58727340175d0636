"""One run of `discover`: its targets, and the exact or learned process that looks for them."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burgerctl.brief.request import Brief
from burgerctl.data.errors import UsageError, refuse
from burgerctl.data.recipes import Recipes, Record
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.reading import read_all
from burgerctl.formats.records.basis import UnitConverter
from burgerctl.formats.sources import DataSource
from burgerctl.machine.hardware import UNCOUNTED, choose_device
from burgerctl.models.model import Model
from burgerctl.processes.discovery import exact, learned
from burgerctl.processes.discovery.exact import SimulationOptions
from burgerctl.processes.discovery.targets import garnished_targets, paper_targets, parse_target
from burgerctl.processes.machine import estimated_seconds
from burgerctl.processes.options import ProcessOptions
from burgerctl.processes.problem import STEPS, AnalyticProblem, process_of, read_data
from burgerctl.sampling.planning import plan_sampling
from burgerctl.sampling.stream import stretch

log = logging.getLogger(__name__)

_STAND_INS = 1773
"""As many as the built-in burger models were trained on."""


@dataclass(frozen=True)
class DiscoveryRequest:
    """The targets, from `files` and `texts` or else the paper's, and how near counts as reaching one."""

    files: Sequence[DataSource]
    texts: Sequence[str]
    betas: Sequence[float]
    tolerance: float
    proportions: bool

    def check(self, options: ProcessOptions) -> None:
        """Refuse a tolerance out of range, and options that do not go together."""
        if not 1e-9 <= self.tolerance <= 1e9:
            raise UsageError(f"--tolerance takes a positive number, not {self.tolerance:g}")
        if options.model is None:
            refuse("goes with --model", proportions=self.proportions)
        else:
            refuse("is set by the model", beta=self.betas or None, beta_end=options.beta_end)
            refuse("is set by the model", time=options.time, steps=options.steps)
        if not (self.files or self.texts) and options.data and not options.model:
            raise UsageError(
                "name what to look for with --target or a file; the paper's targets need its data"
            )


def _stand_ins(model: Model) -> Recipes:
    """Samples in place of the training recipes, which no model holds."""
    log.info(
        "distances are to %s samples of the model; --data gives those to real recipes", f"{_STAND_INS:,}"
    )
    return Recipes.join(stretch(plan_sampling(model, Brief(), 0), 0, _STAND_INS, lambda recipes: recipes))


class DiscoveryRun:
    """One run of `discover`, with its model or training set loaded and its targets read."""

    def __init__(
        self, request: DiscoveryRequest, options: ProcessOptions, device: str, n: int | None, threads: int
    ) -> None:
        """The device is chosen by `n`, the size of a simulation, and by the `threads` that it may use."""
        request.check(options)
        self.request = request
        self.options = options
        size = n or UNCOUNTED
        self.model = (
            None if options.model is None else Model(options.model, device, recipes=size, threads=threads)
        )
        self.data = read_data(options.data) if options.data or self.model is None else None
        names = self.model.ingredients if self.model else self.data.names if self.data else ()
        total = self.model.total if self.model else None
        read = self.model.input.read_all if self.model else read_all
        given = [*map(read, request.files), *(parse_target(text, names, total) for text in request.texts)]
        unit = unit_of(self.data) if self.data else ""
        given = list(map(self.model.input.convert if self.model else UnitConverter(unit), given))
        if self.model is not None and not given:
            given = [garnished_targets(names)]
            self.request = replace(request, proportions=True)
            self.data = self.data or _stand_ins(self.model)
        self.targets = Recipes.join(given) if given else paper_targets(options.space or "weights")
        self.space = options.space or ("mask" if np.isnan(self.targets.amounts).all() else "weights")
        if self.model is not None and self.space == "mask":
            self.targets = self.targets.with_amounts(self.targets.amounts * np.nan).with_keys(self.targets)
        is_table_1 = self.space == "weights" and not given
        self._betas: Sequence[float | None] = request.betas or ([0.1, 0.25] if is_table_1 else [None])
        # A step tests the trajectory against each target, at a quarter of the cost of moving it.
        cells = size * len(self._betas) * (options.steps or STEPS) * len(names) * (1 + len(self.targets) / 4)
        self.device = (
            self.model.device if self.model else choose_device(device, *estimated_seconds(threads, cells))
        )

    @property
    def facts(self) -> dict[str, object]:
        """The facts that a log needs to repeat the run."""
        return {"device": self.device, "model": self.model.hash} if self.model else {"device": self.device}

    def results(self, simulation: SimulationOptions) -> list[Record]:
        """Compute or simulate a result for each target, and for an exact process each β."""
        request, options = self.request, self.options
        if self.model is not None:
            return learned.discover(
                self.model,
                self.targets,
                self.data,
                options.scales,
                request.tolerance,
                request.proportions,
                simulation,
            )
        assert self.data is not None
        problem = AnalyticProblem.of(self.space, self.data, options, self.device)
        processes = [process_of(self.space, beta, options) for beta in self._betas]
        return exact.discover(problem, processes, self.targets, request.tolerance, simulation)

    def labelled(self, results: list[Record], simulation: SimulationOptions) -> list[Record]:
        """Mark a shard's results with the shard, and with a hash that all the shards of one run share."""
        request, options = self.request, self.options
        flags = (
            simulation.seed,
            simulation.n,
            self.space,
            options.beta_end,
            options.steps,
            options.time,
            request.tolerance,
            sorted(options.scales.items()),
            request.proportions,
        )
        hashes = [recipes.hashes().tolist() for recipes in (self.targets, self.data) if recipes]
        identity = repr((flags, (hashes, self.model and self.model.hash)))
        run = hashlib.sha256(identity.encode()).hexdigest()[:12]
        return [result | {"shard": str(simulation.shard), "run": run} for result in results]
