"""`make bench-suggest`: campaigns by `suggest`, BoFire and BayBE, from the same starts, on one thread each.

Finished campaigns are kept in build/campaigns, so that a stopped run goes on. Delete that to begin again.
"""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np

from tests.benchmarks.campaigns import tasks
from tests.benchmarks.campaigns.task import Task
from tests.benchmarks.measuring import ONE_THREAD, row, run_sections, table
from tests.benchmarks.real_corpora import require_data
from tests.driver import ROOT

FOLDER = ROOT / "build/campaigns"
PEERS = ["BoFire", "BayBE"]
REPEATS, PEER_REPEATS = 40, 10
TUNED_ON = ["plate", "concrete", "alloys", "solar blends", "crossed barrels", "shampoos"]
HELD_OUT = ["other plate", "octane", "perovskites", "reactions", "solvents", "hydrogels"]
ABLATIONS = {
    "without descriptors": ["plate", "alloys"],
    "exploring half as much": TUNED_ON[:5],
    "with a predictor's loose prior": TUNED_ON[:5],
    "always with trees": TUNED_ON[:5],
    "never with trees": ["octane"],
    "without aversion to failure": ["shampoos"],
}


def campaigns(python, name, method, repeats):
    log = FOLDER / f"{name}, {method}.jsonl"
    done = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    if len(done) >= repeats:
        return done[:repeats]
    # The peers' environment has a package called `tests` of its own.
    here = ROOT / "tests/benchmarks"
    arguments = "-m", "campaigns.optimisers", method, FOLDER / f"{name}.json", str(len(done))
    command = [python if method in PEERS else sys.executable, *arguments]
    with subprocess.Popen(command, cwd=here, env=ONE_THREAD, stdout=subprocess.PIPE, text=True) as worker:
        while len(done) < repeats and (line := worker.stdout.readline()):
            done.append(json.loads(line))
            log.write_text("".join(json.dumps(run) + "\n" for run in done))
        worker.kill()
    if len(done) < repeats:
        sys.exit(f"{method} failed on {name}")
    return done


def prepared(name, make):
    if not (path := FOLDER / f"{name}.json").exists():
        make(FOLDER).save(path)
    return Task.load(path)


def with_error(values):
    return f"{np.mean(values):.1f} ± {np.std(values, ddof=1) / len(values) ** 0.5:.1f}"


def geometric_mean(values):
    return np.exp(np.mean(np.log(values), 0))


def experiments(python, name, method):
    task = prepared(name, partial(tasks.race, name))
    runs = campaigns(python, name, method, PEER_REPEATS if method in PEERS else REPEATS)
    return [task.n * len(run["seconds"]) for run in runs]


def race(python):
    means = []
    table("Experiments until one of the best 1%", "table", "burgerctl", "its first ten", *PEERS, "at random")
    for label, names in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        for name in names:
            ours, *others = (experiments(python, name, m) for m in ("burgerctl", *PEERS, "at random"))
            counts = [ours, ours[:PEER_REPEATS], *others]
            means.append([np.mean(each) for each in counts])
            row(name, *map(with_error, counts))
        row(f"**{label}**", *(f"**{mean:.1f}**" for mean in geometric_mean(means[-len(names) :])))
    row("**all**", *(f"**{mean:.1f}**" for mean in geometric_mean(means)))


def ablations(python):
    table("Ablations", "change", "tables", "experiments, against the policy's")
    for method, names in ABLATIONS.items():
        ratios = [
            np.mean(experiments(python, n, method)) / np.mean(experiments(python, n, "burgerctl"))
            for n in names
        ]
        row(method, len(names), f"{geometric_mean(ratios):.2f}")


def round_times(python):
    """Ours is the public function's, which reads the table and cross-validates in every round."""
    table("A round, in CPU seconds", "table", "suggest", *PEERS, "against the faster peer")
    for name in (*TUNED_ON, *HELD_OUT):
        prepared(name, partial(tasks.race, name))
        runs = (campaigns(python, name, method, 2) for method in ("suggest", *PEERS))
        ours, *theirs = (np.median([s for run in each for s in run["seconds"]]) for each in runs)
        row(name, *(f"{seconds:.2f}" for seconds in (ours, *theirs, ours / min(theirs))))


def hypervolume(task, results):
    """The exact area above the table's worst values, as a percentage of the whole table's."""

    def area(points):
        points = points[np.argsort(-points[:, 0])] - task.results.min(0)
        return points[:, 0] @ np.diff(np.maximum.accumulate(points[:, 1]), prepend=0)

    return 100 * area(results) / area(task.results)


def two_goals(python):
    """A campaign either finds the strongest mixes or misses them, so ten say little of BayBE."""
    task = prepared("boxcrete", tasks.boxcrete)
    table("BOxCrete, strength against GWP", "", "campaigns", "% of the hypervolume")
    for method in ("burgerctl", *PEERS, "at random"):
        runs = campaigns(python, "boxcrete", method, PEER_REPEATS if method == "BoFire" else REPEATS)
        shares = [hypervolume(task, np.array(run["results"])) for run in runs]
        row(method, len(shares), with_error(shares))


def any_recipe(python):
    task = prepared("any alloy", tasks.alloys)
    table("Any alloy, with a forest for a laboratory", "", "the best hardness", "the mean")
    methods = "without the unmeasured rows", "suggest", "with --model", "among the unmeasured rows"
    for method in (*methods, "without their turns", "without the quota of long shots"):
        results = np.array([run["results"] for run in campaigns(python, "any alloy", method, PEER_REPEATS)])
        row(method, with_error(results.max((1, 2))), with_error(results[:, task.initial :].mean((1, 2))))


if __name__ == "__main__":
    require_data()
    FOLDER.mkdir(parents=True, exist_ok=True)
    python = os.path.abspath(sys.argv[1])
    sections = race, two_goals, any_recipe, round_times, ablations
    run_sections({section.__name__: partial(section, python) for section in sections}, sys.argv[2:])
