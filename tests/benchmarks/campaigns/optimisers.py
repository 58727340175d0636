"""METHOD TASK.json REPEAT: one campaign after another from that repeat on, as a line of JSON each.

The peers keep their default surrogates and acquisition functions.
"""

import json
import logging
import sys
import warnings
from itertools import count

import numpy as np

from .task import Task


def _frame(task, made, results):
    import pandas as pd

    columns = [f"x{i}" for i in range(len(task.names))], [f"y{i}" for i in range(results.shape[1])]
    return pd.DataFrame(np.c_[made, results], columns=[*columns[0], *columns[1]]), *columns


def baybe(task, made, results, seed):
    """A discrete space of the table's rows; or continuous shares, with a sum and a cardinality constraint."""
    import pandas as pd
    import torch
    from baybe import Campaign
    from baybe.constraints import ContinuousCardinalityConstraint, ContinuousLinearConstraint
    from baybe.objectives import ParetoObjective
    from baybe.parameters import NumericalContinuousParameter, NumericalDiscreteParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    frame, inputs, outputs = _frame(task, made, results)
    if task.laboratory == "table":
        pool = pd.DataFrame(task.table, columns=inputs)
        space = SearchSpace.from_dataframe(
            pool, [NumericalDiscreteParameter(x, values=sorted(set(pool[x]))) for x in inputs]
        )
        flags = {"allow_recommending_already_measured": False}
    else:
        constraints = [
            ContinuousLinearConstraint(inputs, "=", rhs=task.total),
            ContinuousCardinalityConstraint(inputs, min_cardinality=1, max_cardinality=task.most),
        ]
        shares = [NumericalContinuousParameter(x, (0, task.total)) for x in inputs]
        space, flags = SearchSpace.from_product(shares, constraints), {}
    targets = [NumericalTarget(y) for y in outputs]
    campaign = Campaign(
        space, ParetoObjective(targets) if targets[1:] else targets[0].to_objective(), **flags
    )
    campaign.add_measurements(frame)
    return campaign.recommend(task.n)[inputs].to_numpy(float)


def bofire(task, made, results, seed):
    """The table's rows as categories with descriptors; or continuous shares, with a sum and n-choose-k."""
    from bofire.data_models.constraints.api import LinearEqualityConstraint, NChooseKConstraint
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import CategoricalDescriptorInput, ContinuousInput, ContinuousOutput
    from bofire.data_models.objectives.api import MaximizeObjective
    from bofire.data_models.strategies.api import BotorchOptimizer, MoboStrategy, SoboStrategy
    from bofire.strategies import api as strategies

    frame, inputs, outputs = _frame(task, made, results)
    if task.laboratory == "table":
        rows = np.abs(made[:, None] - task.table).max(2).argmin(1)
        labels = [f"r{row}" for row in range(len(task.table))]
        allowed = (~np.isin(np.arange(len(labels)), rows)).tolist()
        frame, constraints = frame[outputs].assign(row=[labels[row] for row in rows]), []
        features = [
            CategoricalDescriptorInput(
                key="row", categories=labels, allowed=allowed, descriptors=inputs, values=task.table.tolist()
            )
        ]
    else:
        features = [ContinuousInput(key=x, bounds=(0, task.total)) for x in inputs]
        constraints = [
            LinearEqualityConstraint(features=inputs, coefficients=[1] * len(inputs), rhs=task.total),
            NChooseKConstraint(features=inputs, min_count=0, max_count=task.most, none_also_valid=False),
        ]
    goals = [ContinuousOutput(key=y, objective=MaximizeObjective(w=1)) for y in outputs]
    domain = Domain.from_lists(inputs=features, outputs=goals, constraints=constraints)
    # Its default solves for all restarts and the whole batch at once: no round of alloys ended in 25 minutes.
    more = {"acquisition_optimizer": BotorchOptimizer(batch_limit=1, sequential=True)} if constraints else {}
    strategy = strategies.map((MoboStrategy if goals[1:] else SoboStrategy)(domain=domain, seed=seed, **more))
    strategy.tell(frame)
    batch = strategy.ask(task.n, raise_validation_error=False)
    if task.laboratory == "table":
        return task.table[[int(label[1:]) for label in batch["row"]]]
    return batch[inputs].to_numpy(float)


def at_random(task, made, results, seed):
    return np.random.default_rng(seed).permutation(task.unmeasured(made))[: task.n]


def records_of(task, mixtures, results=()):
    cut = len(task.names) - task.settings
    records = [
        {
            "ingredients": {name: x for name, x in zip(task.names[:cut], row) if x},
            "settings": dict(zip(task.names[cut:], row[cut:])),
        }
        for row in mixtures.tolist()
    ]
    for record, row in zip(records, results):
        record["properties"] = {f"y{i}": float(y) for i, y in enumerate(row)}
    return records


def _ours(task, made, results, seed, among_rows=False, model=None):
    import burgerctl as api

    data, more = records_of(task, made, results), {}
    if task.laboratory == "table" or among_rows:
        more["candidates"] = records_of(task, task.table)
    elif task.laboratory == "forest":
        data += records_of(task, task.unmeasured(made))
    where = [f"count()<={task.most}"] if task.most else []
    brief = api.Brief(total=task.total or None, where=where, step=0.1 if task.laboratory == "grid" else None)
    goals = [f"y{i}" for i in range(results.shape[1])]
    batch = api.suggest(
        data, maximize=goals, n=task.n, brief=brief, model=model, seed=seed, threads=1, **more
    )
    rows = (record["ingredients"] | record.get("settings", {}) for record in batch)
    return np.array([[row.get(name, 0) for name in task.names] for row in rows])


METHODS = {
    "burgerctl": _ours,
    "burgerctl --model": lambda task, *rest: _ours(task, *rest, model=task.model),
    "burgerctl --candidates": lambda *given: _ours(*given, among_rows=True),
    "BoFire": bofire,
    "BayBE": baybe,
    "at random": at_random,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    method, task = METHODS[sys.argv[1]], Task.load(sys.argv[2])
    for repeat in count(int(sys.argv[3])):
        print(json.dumps(task.run(method, repeat)), flush=True)
