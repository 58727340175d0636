"""`discover` for the exact processes: computed where that is tractable, and otherwise simulated."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from burgerctl.analysis import discovery_cost
from burgerctl.data.errors import UsageError, quote
from burgerctl.data.numbers import Shard
from burgerctl.data.recipes import Ints, Recipes, Record
from burgerctl.engine.devices import Noise, send
from burgerctl.engine.exact import discovery
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.engine.ornstein_uhlenbeck import OrnsteinUhlenbeck
from burgerctl.machine.workers import stream
from burgerctl.processes.discovery.targets import target_fields
from burgerctl.processes.machine import run_blocks
from burgerctl.processes.problem import AnalyticProblem

log = logging.getLogger(__name__)

ForwardProcess = BitFlipProcess | OrnsteinUhlenbeck
_SIMULATION_STREAM = 12
_FALLBACK_DRAWS = 1e9
_CPU_BLOCK_CELLS, _GPU_BLOCK_CELLS = 1 << 16, 1 << 22


@dataclass(frozen=True)
class SimulationOptions:
    """How a simulation is run. `n` is its size, or None to compute the probabilities instead.

    `on_start` is called before anything random is drawn, and `on_progress` with (done, total).
    """

    n: int | None
    seed: int
    shard: Shard
    threads: int
    on_start: Callable[[], None] = lambda: None
    on_progress: Callable[[int, int], None] = lambda done, total: None


def discover(
    problem: AnalyticProblem,
    processes: Sequence[ForwardProcess],
    targets: Recipes,
    tolerance: float,
    simulation: SimulationOptions,
) -> list[Record]:
    """Return a result for each process and each target, with its probabilities and distance from the data."""
    target_records = target_fields(targets)
    lacks_amounts = targets.sum_rows(np.isnan(targets.amounts)) > 0
    if problem.space == "weights" and lacks_amounts.any():
        raise UsageError(
            f"the target {quote(target_records[lacks_amounts.argmax()]['target'])} lacks amounts, "
            "and --space weights needs them, as in bun=55,patty=90"
        )
    data = problem.points(problem.data)
    points = problem.points(targets)
    # Between masks the distance is Hamming's.
    norm = 1 if problem.space == "mask" else 2
    distances = [float((data - point).norm(norm, 1).min()) for point in points]
    results = []
    for process in processes:
        if simulation.n is None:
            outcomes = _computed(process, data, points, tolerance, simulation)
        else:
            hits, n = _simulated(process, data, points, tolerance, simulation.n, simulation)
            outcomes = [
                discovery_cost.hit_count_fields("end", end, n)
                | discovery_cost.hit_count_fields("path", path, n)
                | {"method": "simulated", "n": n}
                for end, path in hits
            ]
        beta = process.beta[0] if isinstance(process, BitFlipProcess) else process.beta_start
        for record, distance, outcome in zip(target_records, distances, outcomes):
            results.append(record | {"beta": beta, "distance": distance} | outcome)
    return discovery_cost.add_slopes(results)


def _computed(
    process: ForwardProcess, data: Tensor, points: Tensor, tolerance: float, simulation: SimulationOptions
) -> list[Record]:
    """Compute each target's probabilities, but simulate p_path where its grid would be too large."""

    def compute(target: Tensor) -> Record:
        if isinstance(process, BitFlipProcess):
            end, path = discovery.mask_chances(process, data, target)
        else:
            end = discovery.box_end_chance(process, data, target, tolerance)
            path = max(end, discovery.box_path_chance(process, data, target, tolerance))
        return (
            discovery_cost.probability_fields("end", end)
            | discovery_cost.probability_fields("path", path)
            | {"method": "computed"}
        )

    if isinstance(process, BitFlipProcess) or discovery.box_path_in_reach(process, data, tolerance):
        return list(run_blocks(compute, points.unbind(), str(data.device), simulation.threads))
    draws_per_trajectory = process.steps * data.shape[1] * (1 + len(points) / 4)
    n = int(np.clip(_FALLBACK_DRAWS / draws_per_trajectory, 1000, 1e6))
    log.info(
        "p_path is out of reach of the grid, so it is simulated on %s trajectories; --n sets that", f"{n:,}"
    )
    hits, _ = _simulated(process, data, points, tolerance, n, simulation)
    return [
        discovery_cost.probability_fields("end", discovery.box_end_chance(process, data, target, tolerance))
        | discovery_cost.hit_count_fields("path", path, n)
        | {"method": "simulated path", "n": n}
        for target, (_, path) in zip(points, hits)
    ]


def _simulated(
    process: ForwardProcess,
    data: Tensor,
    points: Tensor,
    tolerance: float,
    n: int,
    simulation: SimulationOptions,
) -> tuple[list[list[int]], int]:
    """Return this shard's hits on each target, at the end and on the way, and its number of trajectories."""
    simulation.on_start()
    device, width, seed = data.device, data.shape[1], simulation.seed
    cells_per_block = _CPU_BLOCK_CELLS if data.is_cpu else _GPU_BLOCK_CELLS
    rows = max(64, cells_per_block // max(width, len(points) // 4))
    half_width = 0.5 if isinstance(process, BitFlipProcess) else tolerance

    def work(block: int) -> tuple[Ints, int]:
        rng = stream(seed, _SIMULATION_STREAM, block)
        size = min(rows, n - block * rows)
        start = data.T[:, send(rng.integers(len(data), size=size), device)].float().contiguous()
        states = process.forward(start, process.steps, Noise(rng, width, device))
        return discovery.count_hits(states, points.float(), half_width).cpu().numpy(), size

    first, last = simulation.shard.span(-(-n // rows))
    hits = np.zeros((len(points), 2), np.int64)
    done = 0
    for block_hits, size in run_blocks(work, range(first, last), str(device), simulation.threads):
        hits += block_hits
        done += size
        simulation.on_progress(done, min(n, last * rows) - first * rows)
    return hits.tolist(), done
