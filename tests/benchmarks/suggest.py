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
from tests.benchmarks.measuring import ONE_THREAD, row, run_sections, table
from tests.benchmarks.real_corpora import require_data
from tests.driver import ROOT

FOLDER = ROOT / "build/campaigns"
REPEATS = 20
CAP = float(os.environ.get("BURGERCTL_PEER_SECONDS", 1800))
"""After so long a method begins no further repeat of a task."""
PEERS = ["BoFire", "BayBE"]


def campaigns(python, name, method):
    log = FOLDER / f"{name}, {method}.jsonl"
    done = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []

    def wants_more():
        return len(done) < REPEATS and sum(sum(run["seconds"]) for run in done) < CAP

    if not wants_more():
        return done
    # The peers' environment has a package called `tests` of its own.
    here = ROOT / "tests/benchmarks"
    arguments = "-m", "campaigns.optimisers", method, FOLDER / f"{name}.json", str(len(done))
    command = [python if method in PEERS else sys.executable, *arguments]
    with subprocess.Popen(command, cwd=here, env=ONE_THREAD, stdout=subprocess.PIPE, text=True) as worker:
        while wants_more() and (line := worker.stdout.readline()):
            done.append(json.loads(line))
            log.write_text("".join(json.dumps(run) + "\n" for run in done))
        worker.kill()
    return done


def hits(task, results):
    return np.sum(results[task.initial :] >= np.quantile(task.results, 0.95))


def best(task, results):
    return results.max()


def hypervolume(task, results):
    """Above the table's worst values, as a percentage of the whole table's."""

    def area(points):
        points = points[np.argsort(-points[:, 0])] - task.results.min(0)
        return points[:, 0] @ np.diff(np.maximum.accumulate(points[:, 1]), prepend=0)

    return 100 * area(results) / area(task.results)


def contest(python, name, make, score, methods):
    task = make(FOLDER)
    task.save(FOLDER / f"{name}.json")
    runs = {method: campaigns(python, name, method) for method in methods}
    scores = {
        m: np.array([score(task, np.array(run["results"])) for run in some]) for m, some in runs.items()
    }

    def mean(values):
        error = f" ± {values.std(ddof=1) / len(values) ** 0.5:.1f}" if len(values) > 1 else ""
        return f"{values.mean():.1f}{error}" if len(values) else "-"

    table(name, "", "repeats", score.__name__, f"{methods[0]}'s lead, from the same starts", "a round, CPU s")
    for method, found in scores.items():
        shared = min(len(found), len(scores[methods[0]]))
        lead = (scores[methods[0]][:shared] - found[:shared])[: shared * (method != methods[0])]
        seconds = [s for run in runs[method] for s in run["seconds"]]
        row(method, len(found), mean(found), mean(lead), f"{np.median(seconds):.2f}" if seconds else "failed")


if __name__ == "__main__":
    require_data()
    FOLDER.mkdir(parents=True, exist_ok=True)
    everyone, ours = ["burgerctl", *PEERS, "at random"], ["burgerctl", "burgerctl --candidates"]
    contests = {
        "plate-3496": (partial(tasks.plate, "plate", "table"), hits, everyone),
        "plate-3851": (partial(tasks.plate, "other plate", "table"), hits, everyone),
        "grid-3496": (partial(tasks.plate, "plate", "grid"), hits, ours[:1]),
        "grid-3851": (partial(tasks.plate, "other plate", "grid"), hits, ours[:1]),
        "concrete": (tasks.concrete, best, [*ours, "at random"]),
        "alloys": (tasks.alloys, best, [*ours, "burgerctl --model", *everyone[1:]]),
        "boxcrete": (tasks.boxcrete, hypervolume, everyone),
    }
    python = os.path.abspath(sys.argv[1])
    run_sections(
        {name: partial(contest, python, name, *rest) for name, rest in contests.items()}, sys.argv[2:]
    )
