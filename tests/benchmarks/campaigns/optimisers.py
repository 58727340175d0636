"""METHOD TASK.json REPEAT: one campaign after another from that repeat on, as a line of JSON each.

The peers keep their default surrogates and acquisition functions.
"""

import json
import logging
import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import count
from unittest import mock

import numpy as np
from scipy.spatial.distance import cdist

from .task import Task

_ENCODINGS = {}


def _encoded(task):
    """The table as the peers see it.

    Neither encodes a list of mixtures of molecules. They get the ten principal components of the weighted
    mean of BayBE's descriptors.
    """
    from baybe.parameters import SubstanceParameter
    from baybe.utils.chemistry import get_canonical_smiles

    if not task.are_smiles or task.categories:
        return task.table
    if "table" not in _ENCODINGS:
        # BayBE refuses two spellings of one molecule.
        canonical = list(map(get_canonical_smiles, task.names))
        molecules = SubstanceParameter("molecule", {smiles: smiles for smiles in canonical})
        table = (
            task.table / task.table.sum(1, keepdims=True) @ molecules.comp_df.loc[canonical].to_numpy(float)
        )
        table = table[:, table.std(0) > 1e-9]
        left, values, _ = np.linalg.svd((table - table.mean(0)) / table.std(0), full_matrices=False)
        _ENCODINGS["table"] = np.round(left[:, :10] * values[:10], 6)
    return _ENCODINGS["table"]


def _rows(task, mixtures):
    return cdist(mixtures, task.table, "chebyshev").argmin(1)


def _frame(task, table):
    import pandas as pd

    frame = pd.DataFrame(table, columns=[f"x{i}" for i in range(table.shape[1])])
    for column, labels in zip(frame, task.categories):
        frame[column] = np.array(labels)[frame[column].astype(int)]
    return frame


def _measurements(task, made, results):
    """The peers take no failures, so one is given the worst result so far."""
    frame = _frame(task, _encoded(task)[_rows(task, made)] if task.laboratory == "table" else made)
    inputs, outputs = list(frame), [f"y{i}" for i in range(results.shape[1])]
    worst = np.nan_to_num(np.fmin.reduce(results, 0))
    frame[outputs] = np.where(np.isnan(results), worst, results)
    return frame, inputs, outputs


def _baybe_table(task):
    from baybe.parameters import NumericalDiscreteParameter, SubstanceParameter
    from baybe.searchspace import SearchSpace

    if "space" not in _ENCODINGS:
        pool = _frame(task, _encoded(task))
        parameters = [
            SubstanceParameter(x, {smiles: smiles for smiles in set(pool[x])})
            if task.categories
            else NumericalDiscreteParameter(x, values=sorted(set(pool[x])))
            for x in pool
        ]
        _ENCODINGS["space"] = SearchSpace.from_dataframe(pool, parameters)
    return _ENCODINGS["space"]


def baybe(task, made, results, seed):
    """A discrete space of the table's rows; or continuous shares, with a sum and a cardinality constraint."""
    import torch
    from baybe import Campaign
    from baybe.constraints import ContinuousCardinalityConstraint, ContinuousLinearConstraint
    from baybe.objectives import ParetoObjective
    from baybe.parameters import NumericalContinuousParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    frame, inputs, outputs = _measurements(task, made, results)
    if task.laboratory == "table":
        space, flags = _baybe_table(task), {"allow_recommending_already_measured": False}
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
    batch = campaign.recommend(task.n)
    return task.table[batch.index] if task.laboratory == "table" else batch[inputs].to_numpy(float)


def baybe_with_tasks(task, made, results, seed):
    """The table's rows in the present task, and the earlier rows as measurements of another."""
    import pandas as pd
    import torch
    from baybe import Campaign
    from baybe.parameters import CategoricalParameter, NumericalDiscreteParameter, TaskParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    earlier = task.earlier(seed)
    if "space" not in _ENCODINGS:
        every = _frame(task, np.vstack([task.table, np.array(task.related)[:, :-1]]))
        kind = CategoricalParameter if task.categories else NumericalDiscreteParameter
        parameters = [kind(x, values=sorted(set(every[x]))) for x in every]
        parameters.append(TaskParameter("task", ["now", "earlier"], active_values=["now"]))
        _ENCODINGS["space"] = SearchSpace.from_dataframe(
            _frame(task, task.table).assign(task="now"), parameters
        )
    campaign = Campaign(
        _ENCODINGS["space"], NumericalTarget("y").to_objective(), allow_recommending_already_measured=False
    )
    parts = (
        _frame(task, made).assign(task="now", y=results[:, 0]),
        _frame(task, earlier[:, :-1]).assign(task="earlier", y=earlier[:, -1]),
    )
    campaign.add_measurements(pd.concat(parts, ignore_index=True))
    return task.table[campaign.recommend(task.n).index]


def _with_own_fingerprints(domain):
    """BoFire's default shares one `Fingerprints` among the molecular inputs, and fails on the second."""
    from bofire.data_models.molfeatures.api import Fingerprints
    from bofire.data_models.surrogates.api import BotorchSurrogates, SingleTaskGPSurrogate

    encodings = {key: Fingerprints() for key in domain.inputs.get_keys()}
    surrogate = SingleTaskGPSurrogate(
        inputs=domain.inputs, outputs=domain.outputs, categorical_encodings=encodings
    )
    return BotorchSurrogates(surrogates=[surrogate])


def bofire(task, made, results, seed):
    """Molecules as such; the table's rows as categories with descriptors; or else continuous shares."""
    from bofire.data_models.constraints.api import LinearEqualityConstraint, NChooseKConstraint
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features import api as kinds
    from bofire.data_models.objectives.api import MaximizeObjective
    from bofire.data_models.strategies.api import BotorchOptimizer, MoboStrategy, SoboStrategy
    from bofire.strategies import api as strategies

    frame, inputs, outputs = _measurements(task, made, results)
    constraints = []
    if task.categories:  # The one such table holds every combination.
        features = [
            kinds.CategoricalMolecularInput(key=x, categories=c) for x, c in zip(inputs, task.categories)
        ]
    elif task.laboratory == "table":
        rows = _rows(task, made)
        labels = [f"r{row}" for row in range(len(task.table))]
        allowed = (~np.isin(np.arange(len(labels)), rows)).tolist()
        frame = frame[outputs].assign(row=[labels[row] for row in rows])
        features = [
            kinds.CategoricalDescriptorInput(
                key="row",
                categories=labels,
                allowed=allowed,
                descriptors=inputs,
                values=_encoded(task).tolist(),
            )
        ]
    else:
        features = [kinds.ContinuousInput(key=x, bounds=(0, task.total)) for x in inputs]
        constraints = [
            LinearEqualityConstraint(features=inputs, coefficients=[1] * len(inputs), rhs=task.total),
            NChooseKConstraint(features=inputs, min_count=0, max_count=task.most, none_also_valid=False),
        ]
    goals = [kinds.ContinuousOutput(key=y, objective=MaximizeObjective(w=1)) for y in outputs]
    domain = Domain.from_lists(inputs=features, outputs=goals, constraints=constraints)
    # Its default solves for all restarts and the whole batch at once: no round of alloys ended in 25 minutes.
    more = {"acquisition_optimizer": BotorchOptimizer(batch_limit=1, sequential=True)} if constraints else {}
    if task.categories:
        more["surrogate_specs"] = _with_own_fingerprints(domain)
    strategy = strategies.map((MoboStrategy if goals[1:] else SoboStrategy)(domain=domain, seed=seed, **more))
    strategy.tell(frame)
    batch = strategy.ask(task.n, raise_validation_error=False)
    if task.categories:
        return np.array(
            [[*map(labels.index, batch[x])] for x, labels in zip(inputs, task.categories)], float
        ).T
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
            "keep_case": task.are_smiles,
        }
        for row in mixtures.tolist()
    ]
    for record in records if task.categories else ():
        codes = record["settings"].items()
        record["settings"] = {name: labels[int(code)] for (name, code), labels in zip(codes, task.categories)}
    for record, row in zip(records, results):
        record["properties"] = {
            f"y{i}": "failed" if np.isnan(y) else task.sign * float(y) for i, y in enumerate(row)
        }
    return records


def _ours(task, made, results, seed, unmeasured=True, among_rows=False, model=None):
    """The public function, which also cross-validates the predictions that it prints."""
    import burgerctl as api

    data, more = records_of(task, made, results), {}
    if task.laboratory == "table" or among_rows:
        more["candidates"] = [record | {"id": row} for row, record in enumerate(records_of(task, task.table))]
    elif unmeasured:
        data += records_of(task, task.unmeasured(made))
    brief = api.Brief(total=task.total or None, where=([f"count()<={task.most}"] if task.most else []))
    more["maximize" if task.sign > 0 else "minimize"] = [f"y{i}" for i in range(results.shape[1])]
    more["descriptors"] = ["smiles"] if task.are_smiles else []
    batch = api.suggest(data, n=task.n, brief=brief, model=model, seed=seed, threads=1, **more)
    if "candidates" in more:
        return task.table[[record["id"] for record in batch]]
    return np.array([[record["ingredients"].get(name, 0) for name in task.names] for record in batch])


def _replayed(task, made, results, seed, descriptors=True, is_related=False, **changes):
    """The same choice as a backtest makes it: the table is read once, and nothing is printed."""
    import burgerctl as api
    from burgerctl.brief.goals import Goal
    from burgerctl.data.experiments import ExperimentTable, RelatedCampaign
    from burgerctl.formats.lab_data import read_lab_data
    from burgerctl.formats.records.jsonl import from_records
    from burgerctl.optimisation.backtest import RemainingRows
    from burgerctl.optimisation.campaign import Campaign
    from burgerctl.optimisation.policy import Policy
    from burgerctl.optimisation.problem import OptimisationProblem
    from burgerctl.optimisation.recommend import recommend
    from burgerctl.prediction.measurements import ResultOptions

    if "problem" not in _ENCODINGS:
        goals = [Goal(f"y{i}", task.sign) for i in range(results.shape[1])]
        options = ResultOptions(
            descriptors=(["smiles"] if task.are_smiles else []) if descriptors else ["none"]
        )
        known = from_records(records_of(task, task.table))
        _ENCODINGS["problem"] = OptimisationProblem.of(known, ExperimentTable(), goals, api.Brief(), options)
    problem = _ENCODINGS["problem"]
    data, policy = (
        read_lab_data([from_records(records_of(task, made, results))]),
        replace(Policy(), **changes),
    )
    if is_related:
        if (key := ("related", seed // 100)) not in _ENCODINGS:
            earlier = task.earlier(seed)
            table = read_lab_data([from_records(records_of(task, earlier[:, :-1], earlier[:, -1:]))])
            _ENCODINGS[key] = RelatedCampaign("earlier", table)
        data = replace(data, related=(_ENCODINGS[key],))
    campaign = Campaign.of(problem, data, policy=policy)
    generators, rng = [RemainingRows.of(problem.space.known, _rows(task, made))], np.random.default_rng(seed)
    batch = recommend(problem, campaign, task.n, policy, generators=generators, rng=rng)
    return task.table[batch.experiments.recipes.ids]


def _ours_with(*arguments, **changes):
    """The public function takes no policy, so the one that it calls is given another."""
    from burgerctl.optimisation import suggest
    from burgerctl.optimisation.policy import Policy

    with mock.patch.object(suggest, "suggest", partial(suggest.suggest, policy=replace(Policy(), **changes))):
        return _ours(*arguments)


def _with_loose_prior(*arguments):
    from burgerctl.prediction.mathematics.gaussian_process import KernelPrior

    return _replayed(*arguments, search_prior=KernelPrior())


METHODS = {
    "burgerctl": _replayed,
    "without descriptors": partial(_replayed, descriptors=False),
    "no extra exploration": partial(_replayed, exploration=1.0),
    "twice the exploration": partial(_replayed, exploration=3.0),
    "no gap between recipes": partial(_replayed, resolution=1e-6),
    "a predictor's loose prior": _with_loose_prior,
    "no aversion to failure": partial(_replayed, success_power=2.0),
    "with the related rows": partial(_replayed, is_related=True),
    "BayBE with tasks": baybe_with_tasks,
    "suggest": _ours,
    "without the unmeasured rows": partial(_ours, unmeasured=False),
    "without their turns": partial(_ours_with, listed_share=0),
    "without those or changes of lists": lambda *arguments: _ours_with(*arguments, False, list_change_rate=0),
    "without the forest": partial(_ours_with, recipes_for_forest=sys.maxsize),
    "without the density": partial(_ours_with, density_power=0),
    "among the unmeasured rows": partial(_ours, among_rows=True),
    "with --model": lambda task, *rest: _ours(task, *rest, model=task.model),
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
