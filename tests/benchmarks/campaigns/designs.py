"""The constrained regions of `make bench-design`. As a script, it prints BoFire's design for each."""

import json
import sys
import warnings

REGIONS = {
    "coating": {
        "ranges": {"a": (35, 55), "b": (5, 20), "c": (0, 25), "d": (10, 60)},
        "limits": [],
    },
    "flare (McLean and Anderson), with a ratio": {
        "ranges": {"a": (40, 60), "b": (10, 50), "c": (10, 50), "d": (3, 8)},
        "limits": [({"b": 1, "c": -2}, 0)],
    },
    "six parts, two joint limits": {
        "ranges": {"a": (10, 50), "b": (5, 40), "c": (0, 30), "d": (0, 20), "e": (5, 25), "f": (0, 10)},
        "limits": [({"c": 1, "d": 1}, 35), ({"b": 1, "a": -1}, 5)],
    },
}
"""Each mixture sums to 100. A limit is the weights of a sum, and its upper bound."""


def runs_of(region, formula):
    """Three more than the model has terms."""
    parts = len(region["ranges"])
    return 3 + (parts if formula == "linear" else parts * (parts + 1) // 2)


def bofire(region, formula, seed):
    from bofire.data_models.constraints.api import LinearEqualityConstraint, LinearInequalityConstraint
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import ContinuousInput, ContinuousOutput
    from bofire.data_models.strategies.api import DoEStrategy
    from bofire.data_models.strategies.doe import DOptimalityCriterion
    from bofire.strategies import api as strategies

    names = list(region["ranges"])
    inputs = [
        ContinuousInput(key=x, bounds=(low / 100, high / 100)) for x, (low, high) in region["ranges"].items()
    ]
    constraints = [LinearEqualityConstraint(features=names, coefficients=[1] * len(names), rhs=1)]
    constraints += [
        LinearInequalityConstraint(
            features=list(weights), coefficients=list(weights.values()), rhs=limit / 100
        )
        for weights, limit in region["limits"]
    ]
    domain = Domain.from_lists(inputs=inputs, outputs=[ContinuousOutput(key="y")], constraints=constraints)
    scheffe = f"({' + '.join(names)})" + ("**2" if formula == "quadratic" else "") + " - 1"
    strategy = DoEStrategy(domain=domain, criterion=DOptimalityCriterion(formula=scheffe), seed=seed)
    design = strategies.map(strategy).ask(runs_of(region, formula), raise_validation_error=False)
    return (100 * design[names].to_numpy(float)).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, formula, seeds = sys.argv[1:]
    print(json.dumps([bofire(REGIONS[name], formula, seed) for seed in range(int(seeds))]))
