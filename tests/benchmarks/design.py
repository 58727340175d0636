"""`make bench-design`: the D-efficiency of a first batch, against that of BoFire's `DoEStrategy`."""

import json
import logging
import os
import subprocess
import sys
from itertools import combinations

import numpy as np

import burgerctl as api
from tests.benchmarks.campaigns.designs import REGIONS, runs_of
from tests.benchmarks.measuring import ONE_THREAD, row, table
from tests.corpora import amounts
from tests.driver import ROOT

SEEDS = 3


def d_criterion(design, formula):
    """The determinant of the information matrix of Scheffé's model, to the power of one over its terms."""
    shares = np.array(design) / 100
    products = [a * b for a, b in combinations(shares.T, 2)] if formula == "quadratic" else []
    terms = np.column_stack([shares, *products])
    return np.exp(np.linalg.slogdet(terms.T @ terms)[1] / terms.shape[1])


def ours(region, formula, seed):
    where = [
        "+".join(f"{w}*{x}" for x, w in weights.items()) + f"<={limit}" for weights, limit in region["limits"]
    ]
    brief = api.Brief(vary=region["ranges"], total=100, where=where)
    return amounts(api.suggest(n=runs_of(region, formula), brief=brief, seed=seed), list(region["ranges"]))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    table(
        f"D-efficiency, over {SEEDS} seeds",
        "region",
        "model",
        "runs",
        "against BoFire's mean",
        "against its best",
    )
    for name, region in REGIONS.items():
        for formula in ("linear", "quadratic"):
            command = [os.path.abspath(sys.argv[1]), "-m", "campaigns.designs", name, formula, str(SEEDS)]
            output = subprocess.check_output(command, cwd=ROOT / "tests/benchmarks", env=ONE_THREAD)
            theirs = [d_criterion(design, formula) for design in json.loads(output.splitlines()[-1])]
            mean = np.mean([d_criterion(ours(region, formula, seed), formula) for seed in range(SEEDS)])
            row(
                name,
                formula,
                runs_of(region, formula),
                f"{mean / np.mean(theirs):.1%}",
                f"{mean / max(theirs):.1%}",
            )
