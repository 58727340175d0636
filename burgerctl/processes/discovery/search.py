"""One run of `discover`: its targets, and the exact or learned process that looks for them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from burgerctl.data.recipes import Recipes, Record
from burgerctl.food.nutrition import unit_of
from burgerctl.formats.conversion import UnitConverter
from burgerctl.formats.reading import read_all
from burgerctl.models.gpus import UNCOUNTED, choose_device
from burgerctl.models.model import Model
from burgerctl.processes.discovery import exact, learned
from burgerctl.processes.discovery.exact import SimulationOptions
from burgerctl.processes.discovery.targets import paper_targets, parse_target
from burgerctl.processes.options import ProcessOptions
from burgerctl.processes.problem import TRAJECTORIES_A_SECOND, AnalyticProblem, process_of, read_data


@dataclass(frozen=True)
class DiscoveryRequest:
    """Targets from `files` and `texts`, or else the paper's, and how near counts as reached."""

    files: Sequence[str]
    texts: Sequence[str]
    betas: Sequence[float]
    tolerance: float
    proportions: bool


class DiscoveryRun:
    def __init__(
        self, question: DiscoveryRequest, choice: ProcessOptions, device: str, n: int | None = None
    ) -> None:
        """`n` is the size of a simulation."""
        self.question, self.choice, size = question, choice, n or UNCOUNTED
        self.model = None if choice.model is None else Model(choice.model, device, recipes=size)
        self.device = self.model.device if self.model else choose_device(device, size / TRAJECTORIES_A_SECOND)
        self.data = read_data(choice.data) if choice.data or self.model is None else None
        names = self.model.ingredients if self.model else self.data.names if self.data else ()
        given = [*map(read_all, question.files), *(parse_target(text, names) for text in question.texts)]
        given = list(
            map(
                UnitConverter(self.model.unit if self.model else unit_of(self.data) if self.data else ""),
                given,
            )
        )
        self.targets = Recipes.join(given) if given else paper_targets(choice.space or "weights")
        self.space = choice.space or ("mask" if np.isnan(self.targets.amounts).all() else "weights")
        if self.model is not None and self.space == "mask":
            self.targets = self.targets.with_amounts(self.targets.amounts * np.nan).with_keys(self.targets)
        self._table_1 = self.space == "weights" and not given

    @property
    def facts(self) -> dict[str, object]:
        """What a log needs to repeat the run."""
        return {"device": self.device, "model": self.model.hash} if self.model else {"device": self.device}

    def results(self, effort: SimulationOptions) -> list[Record]:
        asked, choice = self.question, self.choice
        if self.model is not None:
            return learned.discover(
                self.model, self.targets, self.data, choice.scales, asked.tolerance, asked.proportions, effort
            )
        assert self.data is not None
        problem = AnalyticProblem.of(self.space, self.data, choice, self.device)
        usual: list[float | None] = [0.1, 0.25] if self._table_1 else [None]
        processes = [process_of(self.space, beta, choice) for beta in asked.betas or usual]
        return exact.discover(problem, processes, self.targets, asked.tolerance, effort)

    def labelled(self, results: list[Record], effort: SimulationOptions) -> list[Record]:
        """A shard's results, marked with a hash that all the shards of one run share."""
        asked, choice = self.question, self.choice
        flags = (
            *(effort.seed, effort.n, self.space, choice.beta_end, choice.steps, choice.time),
            *(asked.tolerance, sorted(choice.scales.items()), asked.proportions),
        )
        hashes = [recipes.hashes().tolist() for recipes in (self.targets, self.data) if recipes]
        run = hashlib.sha256(repr((flags, (hashes, self.model and self.model.hash))).encode()).hexdigest()[
            :12
        ]
        return [result | {"shard": str(effort.shard), "run": run} for result in results]
