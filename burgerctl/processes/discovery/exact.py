"""`discover` for the exact processes: computed where that is in reach, and otherwise simulated."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from burgerctl.analysis import discovery_cost
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.recipes import Recipes, Record
from burgerctl.data.shards import Shard
from burgerctl.engine import flips, ornstein_uhlenbeck
from burgerctl.engine.devices import on_workers, send
from burgerctl.engine.exact import discovery
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.noise import Noise
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.engine.streams import stream
from burgerctl.processes.discovery.targets import described
from burgerctl.processes.problem import AnalyticProblem

log = logging.getLogger(__name__)

Process = BitFlipProcess | OrnsteinUhlenbeck
_SIMULATION = 12
_FALLBACK_DRAWS = 1e9


@dataclass(frozen=True)
class SimulationOptions:
    """`n` is None to compute. `starting` is called before anything random, and `advance` with (done, all)."""

    n: int | None
    seed: int
    shard: Shard
    threads: int
    starting: Callable[[], None] = lambda: None
    advance: Callable[[int, int], None] = lambda done, total: None


def discover(
    problem: AnalyticProblem,
    processes: Sequence[Process],
    targets: Recipes,
    tolerance: float,
    effort: SimulationOptions,
) -> list[Record]:
    heads = described(targets)
    if problem.space == "weights":
        for row in np.flatnonzero(targets.sum_rows(np.isnan(targets.amounts)))[:1].tolist():
            raise UsageError(
                f"the target {quote(heads[row]['target'])} lacks amounts, and --space weights needs them, "
                "as in bun=55,patty=90"
            )
    data, points = problem.points(problem.data), problem.points(targets)
    # Between masks the distance is Hamming's.
    distances = [float((data - point).norm(1 if problem.space == "mask" else 2, 1).min()) for point in points]
    results = []
    for process in processes:
        if effort.n is None:
            found = _computed(process, data, points, tolerance, effort)
        else:
            hits, n = _simulated(process, data, points, tolerance, effort.n, effort)
            found = [
                discovery_cost.counted("end", end, n)
                | discovery_cost.counted("path", path, n)
                | {"method": "simulated", "n": n}
                for end, path in hits
            ]
        beta = process.beta[0] if isinstance(process, BitFlipProcess) else process.beta_start
        results += [head | {"beta": beta, "distance": d} | f for head, d, f in zip(heads, distances, found)]
    return discovery_cost.add_slopes(results)


def _computed(
    process: Process, data: Tensor, points: Tensor, tolerance: float, effort: SimulationOptions
) -> list[Record]:
    def one(target: Tensor) -> Record:
        if isinstance(process, BitFlipProcess):
            end, path = discovery.mask_chances(process, data, target)
        else:
            end = discovery.box_end_chance(process, data, target, tolerance)
            path = max(end, discovery.box_path_chance(process, data, target, tolerance))
        return discovery_cost.event("end", end) | discovery_cost.event("path", path) | {"method": "computed"}

    if isinstance(process, BitFlipProcess) or discovery.box_path_in_reach(process, data, tolerance):
        return list(on_workers(one, points, effort.threads))
    n = int(np.clip(_FALLBACK_DRAWS / (process.steps * data.shape[1] * (1 + len(points) / 4)), 1000, 1e6))
    log.info(
        "p_path is out of reach of the grid, so it is simulated on %s trajectories; --n sets that", f"{n:,}"
    )
    return [
        discovery_cost.event("end", discovery.box_end_chance(process, data, target, tolerance))
        | discovery_cost.counted("path", path, n)
        | {"method": "simulated path", "n": n}
        for target, (_, path) in zip(points, _simulated(process, data, points, tolerance, n, effort)[0])
    ]


def _simulated(
    process: Process, data: Tensor, points: Tensor, tolerance: float, n: int, effort: SimulationOptions
) -> tuple[list[list[int]], int]:
    """This shard's hits at the end and on the way, for each target, and its number of trajectories."""
    effort.starting()
    device, width = data.device, data.shape[1]
    rows = max(64, (1 << 22 if device.type == "cuda" else 1 << 16) // max(width, len(points) // 4))
    columns, boxes = data.T.float(), points.float()

    def work(block: int) -> tuple[Tensor, int]:
        rng, size = stream(effort.seed, _SIMULATION, block), min(rows, n - block * rows)
        start = columns[:, send(rng.integers(len(data), size=size), device)].contiguous()
        noise = Noise([rng], [width], device)
        if isinstance(process, BitFlipProcess):
            return discovery.count_hits(flips.forward(process, start, process.steps, noise), boxes, 0.5), size
        states = ornstein_uhlenbeck.forward(process, start, process.steps, noise)
        return discovery.count_hits(states, boxes, tolerance), size

    first, last = effort.shard.span(-(-n // rows))
    hits, done = torch.zeros(len(points), 2, dtype=torch.int64), 0
    for found, size in on_workers(work, range(first, last), effort.threads):
        hits, done = hits + found.cpu(), done + size
        effort.advance(done, min(n, last * rows) - first * rows)
    return hits.tolist(), done
