"""METHOD LABORATORY.json REPEAT: campaigns in which any recipe may be made, as a line of JSON each."""

import json
import logging
import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from .laboratory import BATCH, INITIAL, Laboratory


def baybe(laboratory, made, readings, seed):
    """Its default surrogate and acquisition function, on continuous parameters."""
    import pandas as pd
    import torch
    from baybe import Campaign
    from baybe.constraints import ContinuousLinearConstraint
    from baybe.parameters import NumericalContinuousParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    torch.manual_seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    names = laboratory.names
    parameters = list(map(NumericalContinuousParameter, names, zip(laboratory.lows, laboratory.highs)))
    constraints = [ContinuousLinearConstraint(names, "=", rhs=100)] if laboratory.is_mixture else []
    campaign = Campaign(
        SearchSpace.from_product(parameters, constraints), NumericalTarget("y").to_objective()
    )
    inside = made.clip(laboratory.lows, laboratory.highs)
    campaign.add_measurements(pd.DataFrame(inside, columns=names).assign(y=readings))
    return campaign.recommend(BATCH)[names].to_numpy(float)


def at_random(laboratory, made, readings, seed):
    return laboratory.at_random(BATCH, np.random.default_rng([1, seed]))


def _round(laboratory, made, readings, seed, policy):
    """The round that `suggest` and `review` would build from the sheet, with every range declared."""
    import burgerctl as api
    from burgerctl.api.laboratory import read_inputs
    from burgerctl.brief.goals import Goal
    from burgerctl.formats.records.jsonl import from_records
    from burgerctl.optimisation.request import Request

    kind = (
        "ingredient"
        if (len(laboratory.table) and laboratory.table.shape[1] > 4) or laboratory.is_mixture
        else "setting"
    )
    inputs = [dict(zip(laboratory.names, row)) for row in made.tolist()]
    records = [
        {"ingredients": {name: x for name, x in row.items() if x > 1e-9}}
        if kind == "ingredient"
        else {"ingredients": {}, "settings": row}
        for row in inputs
    ]
    data = from_records(
        r | {"id": at, "properties": {"y": y}} for at, (r, y) in enumerate(zip(records, readings.tolist()))
    )
    ranges = zip(laboratory.names, laboratory.lows.tolist(), laboratory.highs.tolist())
    brief = api.Brief(
        vary={f"{kind}:{name}": (low, high) for name, low, high in ranges},
        total=100 if laboratory.is_mixture else None,
    )
    request = Request.of([Goal("y", 1)], brief, BATCH, seed, threads=1)
    return read_inputs(request, [data]), request, policy


def _as_rows(laboratory, recipes):
    inputs = (record["ingredients"] | record.get("settings", {}) for record in recipes)
    return np.array([[row.get(name, 0) for name in laboratory.names] for row in inputs], float)


def ours(laboratory, repeat, is_whole=False, has_verdicts=False, **changes):
    """A campaign, with the row that `review` then picks.

    `is_whole` runs all of `suggest`, and keeps its labels. `has_verdicts` reviews every second batch.
    """
    from burgerctl.data.settings import as_settings
    from burgerctl.optimisation.policy import Policy
    from burgerctl.optimisation.review.checks import WeighingError
    from burgerctl.optimisation.review.job import Review
    from burgerctl.optimisation.round import Round
    from burgerctl.optimisation.suggest import suggest

    policy, labels = replace(Policy(), **changes), []

    def propose(*arguments):
        if is_whole:
            recipes = suggest(*_round(*arguments, policy)).recipes
            labels.extend(record["reason"].startswith("likely best") for record in recipes)
            return _as_rows(laboratory, recipes)
        batch = Round.of(*_round(*arguments, policy)).recommend(BATCH).experiments
        return _as_rows(laboratory, batch.recipes.with_keys(as_settings(batch.settings, batch.codes)))

    def reviewed(size):
        made, readings = (np.array(run[key][:size]) for key in ("made", "readings"))
        inputs, request, _ = _round(laboratory, made, readings, 0, policy)
        review = Review.of(inputs, request, None, WeighingError.parse(0), policy)
        return {"pick": review.recipes[0]["id"]} | (
            {"converged": review.as_json()["converged"]} if has_verdicts else {}
        )

    run = laboratory.run(propose, repeat)
    counts = (
        range(INITIAL + 2 * BATCH, len(run["made"]) + 1, 2 * BATCH) if has_verdicts else [len(run["made"])]
    )
    return run | {"likely best": labels, "reviews": [reviewed(size) | {"after": size} for size in counts]}


ABLATIONS = {
    "no extra exploration": {"exploration": 1.0},
    "twice the exploration": {"exploration": 3.0},
    "no gap between recipes": {"resolution": 1e-6},
    "twice the gap": {"resolution": 1.0},
    "one generation": {"generations": 1},
    "ten generations": {"generations": 10},
    "a shortlist of 30": {"shortlist": 30},
}
METHODS = {
    "BayBE": lambda laboratory, repeat: laboratory.run(baybe, repeat),
    "at random": lambda laboratory, repeat: laboratory.run(at_random, repeat),
    "burgerctl": ours,
    "suggest": partial(ours, is_whole=True),
} | {name: partial(ours, **changes) for name, changes in ABLATIONS.items()}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    method, laboratory = METHODS[sys.argv[1]], Laboratory.load(sys.argv[2])
    for repeat in count(int(sys.argv[3])):
        print(json.dumps(method(laboratory, repeat)), flush=True)
