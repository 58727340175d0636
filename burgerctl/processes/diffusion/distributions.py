"""`--exact`: one record a step, with the distribution that trajectories are drawn from."""

from collections.abc import Iterator

import numpy as np

from burgerctl.data import limits
from burgerctl.data.errors import UsageError
from burgerctl.data.recipes import Recipes, Record
from burgerctl.engine.exact import distributions
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.processes.diffusion.exact import ExactDiffusion


def exact_records(
    diffusion: ExactDiffusion, given: Recipes | None, level: int, backwards: bool
) -> Iterator[Record]:
    """Yield the exact distribution at each step between 0 and `level`.

    The process starts from the `given` recipes, or else from the data or, `backwards`, from its noised form.
    """
    problem, process = diffusion.problem, diffusion.process
    names = list(diffusion.names)
    steps = range(level, -1, -1) if backwards else range(level + 1)
    points = diffusion.data if given is None else problem.points(given)
    if isinstance(process, BitFlipProcess):
        if len(names) > limits.EXACT_MASK_INGREDIENTS:
            raise UsageError(
                f"--exact tabulates the masks of at most {limits.EXACT_MASK_INGREDIENTS} ingredients, and "
                f"the data has {len(names)}; --entropy estimates from trajectories"
            )
        start = distributions.tabulated(points)
        tables = distributions.forward_tables(process, start, level)
        if backwards:
            data = distributions.tabulated(diffusion.data)
            tables = distributions.reverse_tables(process, data, None if given is None else start, level)
        states = [f"{state:0{len(names)}b}" for state in range(2 ** len(names))]
        for step, table in zip(steps, tables):
            yield {
                "step": step,
                "entropy": distributions.entropy(table),
                "prevalence": dict(zip(names, distributions.prevalence(table).tolist())),
                "distribution": dict(zip(states, table.tolist())),
            }
        return
    if backwards and given is not None:
        raise UsageError("reverse --exact --space weights takes no input: it starts from the forward's end")
    for step in steps:
        mixture = distributions.GaussianMixture.at(process, points, step)
        mean, covariance = (moment.cpu().numpy() for moment in mixture.moments())
        covariance = covariance * np.outer(problem.scale, problem.scale)
        yield {
            "step": step,
            "time": process.time(step),
            "entropy": mixture.entropy(),
            "mean": dict(zip(names, ((mean + 1) * problem.scale).tolist())),
            "variance": dict(zip(names, covariance.diagonal().tolist())),
            "covariance": covariance.tolist(),
        }
