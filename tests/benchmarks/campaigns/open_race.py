"""METHOD LABORATORY.json REPEAT...: a line of JSON for each campaign in which any recipe may be made."""

import json
import logging
import sys
import warnings

import numpy as np

from .laboratory import BATCH, Laboratory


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


METHODS = {"BayBE": baybe, "at random": at_random}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    method, laboratory = METHODS[sys.argv[1]], Laboratory.load(sys.argv[2])
    for repeat in sys.argv[3:]:
        print(json.dumps(laboratory.run(method, int(repeat))), flush=True)
