"""`make bench-suggest`: campaigns by `suggest`, BoFire and BayBE, from the same starts, on one thread each.

Finished campaigns are kept in build/campaigns, so that a stopped run goes on. Delete that to begin again.
"""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache, partial
from unittest import mock

import numpy as np

from burgerctl.optimisation.policy import Policy
from burgerctl.optimisation.suggest import suggest
from tests.benchmarks.campaigns import tasks
from tests.benchmarks.campaigns.laboratory import BATCH, INITIAL, Laboratory
from tests.benchmarks.campaigns.open_race import ABLATIONS as open_race_ablations
from tests.benchmarks.campaigns.task import Task
from tests.benchmarks.measuring import ONE_THREAD, row, run_sections, table
from tests.benchmarks.real_corpora import require_data
from tests.driver import DATA, ROOT, burgerctl

FOLDER = ROOT / "build/campaigns"
PEERS = ["BoFire", "BayBE"]
REPEATS, PEER_REPEATS = 40, 10
TUNED_ON = ["plate", "concrete", "alloys", "solar blends", "crossed barrels", "shampoos"]
HELD_OUT = ["other plate", "octane", "perovskites", "reactions", "solvents", "hydrogels"]
OPEN_REPEATS, ABLATION_REPEATS = 20, 16
SPARSE_REPEATS = 20
LEAST_REGRET = 0.1
"""Half of the noise. A smaller regret counts as this, or one laboratory near zero would rule the mean."""
ABLATIONS = {
    "without descriptors": ["plate", "alloys"],
    "no extra exploration": TUNED_ON[:5],
    "twice the exploration": TUNED_ON[:5],
    "no gap between recipes": TUNED_ON[:5],
    "a predictor's loose prior": TUNED_ON[:5],
    "no aversion to failure": ["shampoos"],
}
BOXCRETE_COLUMNS = """
short_names: true
ingredients: ['*(kg/m3)']
ignore: [Binder]
settings: ['Temp..Time=temperature,age']
properties: ['Strength (Mean)=strength', GWP, 'Slump=slump']
"""
KEPT = json.loads((ROOT / "tests/benchmarks/campaigns/baybe.json").read_text("utf-8"))
"""The peers' figures, which take hours. BURGERCTL_PEERS=1 measures them again."""
RERUN = bool(os.environ.get("BURGERCTL_PEERS"))


def campaigns(python, name, method, repeats, worker="optimisers"):
    log = FOLDER / f"{name}, {method}.jsonl"
    done = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    if len(done) >= repeats:
        return done[:repeats]
    # The peers' environment has a package called `tests` of its own.
    here = ROOT / "tests/benchmarks"
    arguments = "-m", f"campaigns.{worker}", method, FOLDER / f"{name}.json", str(len(done))
    command = [python if method.split()[0] in PEERS else sys.executable, *arguments]
    with subprocess.Popen(command, cwd=here, env=ONE_THREAD, stdout=subprocess.PIPE, text=True) as process:
        while len(done) < repeats and (line := process.stdout.readline()):
            done.append(json.loads(line))
            log.write_text("".join(json.dumps(run) + "\n" for run in done))
        process.kill()
    if len(done) < repeats:
        sys.exit(f"{method} failed on {name}")
    return done


def prepared(name, make):
    if not (path := FOLDER / f"{name}.json").exists():
        make(FOLDER).save(path)
    return Task.load(path)


def with_error(values, decimals=1):
    """Of a lone kept figure, no error is known."""
    error = f" ± {np.std(values, ddof=1) / len(values) ** 0.5:.{decimals}f}" if len(values) > 1 else ""
    return f"{np.mean(values):.{decimals}f}{error}"


def geometric_mean(values):
    return np.exp(np.mean(np.log(values), 0))


def experiments(python, name, method, repeats=REPEATS, make=tasks.race):
    is_peer = method.split()[0] in PEERS
    if is_peer and not RERUN:
        return KEPT["experiments"][name]
    task = prepared(name, partial(make, name))
    runs = campaigns(python, name, method, PEER_REPEATS if is_peer else repeats)
    return [task.n * len(run["seconds"]) for run in runs]


@cache
def laboratory(name):
    if not (path := FOLDER / f"laboratory of {name}.json").exists():
        tasks.laboratory(name, FOLDER).save(path)
    return Laboratory.load(path)


def open_campaigns(python, name, method, repeats):
    """Each campaign, with the true regrets of its recipes."""
    judge = laboratory(name)
    runs = campaigns(python, f"laboratory of {name}", method, repeats, "open_race")
    return [run | {"regrets": judge.regrets(np.array(run["made"]))} for run in runs]


def best_made(runs):
    return np.maximum([run["regrets"].min() for run in runs], LEAST_REGRET)


def open_race(python):
    header = (
        "laboratory",
        "inputs",
        "burgerctl",
        "the pick of `review`",
        "BayBE",
        "its campaigns",
        "at random",
        "against BayBE",
    )
    table("Regret after 34 experiments, in standard deviations of random recipes", *header)
    names, means = list(tasks.LABORATORIES), []
    for label, half in (("tuned on", names[:5]), ("held out", names[5:])):
        for name in half:
            ours = open_campaigns(python, name, "suggest", OPEN_REPEATS)
            picks = np.maximum([run["regrets"][run["reviews"][-1]["pick"]] for run in ours], LEAST_REGRET)
            theirs = (
                best_made(open_campaigns(python, name, "BayBE", PEER_REPEATS))
                if RERUN
                else KEPT["regrets"][name]
            )
            columns = (
                best_made(ours),
                picks,
                theirs,
                best_made(open_campaigns(python, name, "at random", 100)),
            )
            means.append([np.mean(each) for each in columns])
            kind = f"{len(laboratory(name).lows)}, {'a mixture' if laboratory(name).is_mixture else 'a box'}"
            cells = [with_error(each, 2) for each in columns]
            row(name, kind, *cells[:3], len(theirs), cells[3], f"{means[-1][0] / means[-1][2]:.2f}")
        summary_row(label, geometric_mean(means[-5:]))
    summary_row("all", geometric_mean(means))


def summary_row(label, means):
    cells = [f"**{mean:.2f}**" for mean in (*means, means[0] / means[2])]
    row(f"**{label}**", "", *cells[:3], "", *cells[3:])


def labels(python):
    labelled, seconds = [], []
    for name in tasks.LABORATORIES:
        runs = open_campaigns(python, name, "suggest", OPEN_REPEATS)
        seconds.append([np.median([run["seconds"] for run in runs]), KEPT["seconds"][name]])
        for run in runs:
            regrets = run["regrets"]
            for number, is_labelled in enumerate(run["likely best"]):
                known = regrets[: INITIAL + (number // BATCH + 1) * BATCH]
                labelled.append((is_labelled, np.sum(known < regrets[INITIAL + number]) < 4))
    table("Labels in the open race", "", "cases", "share")
    labelled = np.array(labelled)
    for text, cases in (
        ('"likely best" ends among the best four', labelled[labelled[:, 0], 1]),
        ("any other suggestion does", labelled[~labelled[:, 0], 1]),
    ):
        row(text, f"{len(cases):,}", f"{cases.mean():.0%}")
    table("A round of the open race, in CPU seconds", "laboratory", "suggest", "BayBE", "ratio")
    for name, (ours, theirs) in zip(tasks.LABORATORIES, seconds):
        row(name, *(f"{x:.2f}" for x in (ours, theirs, ours / theirs)))


def open_ablations(python):
    def regret(method):
        names = list(tasks.LABORATORIES)[:5]
        return geometric_mean(
            [best_made(open_campaigns(python, name, method, ABLATION_REPEATS)).mean() for name in names]
        )

    table("Ablations in the open race", "change", "regret, against the policy's")
    for method in open_race_ablations:
        row(method, f"{regret(method) / regret('burgerctl'):.2f}")


def race(python):
    means = []
    table("Experiments until one of the best 1%", "table", "burgerctl", "its first ten", "BayBE", "at random")
    for label, names in (("tuned on", TUNED_ON), ("held out", HELD_OUT)):
        for name in names:
            ours, *others = (experiments(python, name, m) for m in ("burgerctl", "BayBE", "at random"))
            counts = [ours, ours[:PEER_REPEATS], *others]
            means.append([np.mean(each) for each in counts])
            row(name, *map(with_error, counts))
        row(f"**{label}**", *(f"**{mean:.1f}**" for mean in geometric_mean(means[-len(names) :])))
    row("**all**", *(f"**{mean:.1f}**" for mean in geometric_mean(means)))


def related(python):
    header = "pair", "alone", "`--related`", "ratio", "BayBE with a `TaskParameter`"
    table("Experiments until one of the best 1%, from four of one's own", *header)
    for name in tasks.RELATED:
        methods = "burgerctl", "with the related rows", "BayBE with tasks"
        alone, helped, theirs = (experiments(python, name, each, make=tasks.with_related) for each in methods)
        row(
            name,
            with_error(alone),
            with_error(helped),
            f"{np.mean(helped) / np.mean(alone):.2f}",
            with_error(theirs),
        )


def ablations(python):
    table("Ablations", "change", "tables", "experiments, against the policy's")
    for method, names in ABLATIONS.items():
        ratios = [
            np.mean(experiments(python, n, method)) / np.mean(experiments(python, n, "burgerctl"))
            for n in names
        ]
        row(method, len(names), f"{geometric_mean(ratios):.2f}")


def aversion(python):
    def make(folder):
        return replace(tasks.race("shampoos", folder), is_race=False, initial=20, n=8, rounds=5)

    prepared(name := "batches of shampoos", make)
    table("20 campaigns for a clear shampoo", "policy", "unstable, of 40", "least turbidity")
    for method in ("burgerctl", "no aversion to failure"):
        results = np.array([run["results"] for run in campaigns(python, name, method, 20)])[:, :, 0]
        row(method, with_error(np.isnan(results[:, 20:]).sum(1)), with_error(-np.nanmax(results, 1)))


def long_shots(python):
    """One of BOxCrete's 174 mixes has no cement, and a goal of low GWP pulls towards that."""
    (columns := FOLDER / "boxcrete.yaml").write_text(BOXCRETE_COLUMNS)
    flags = [
        *("--columns", columns, "--maximize=strength", "--minimize=GWP", "--n=6", "--threads=1"),
        *("--set=age=28", "--set=temperature=22", "--with=coarse aggregates"),
        *("--where=water/(cement+fly ash+slag)<=0.45", "--where=slump>=4"),
    ]
    table("Five batches of six concretes", "long shots' share of a batch", "mixes without cement")
    for share in (Policy().long_shot_share, 1.0):
        with mock.patch.object(
            suggest, "__defaults__", (Policy(long_shot_share=share), *suggest.__defaults__[1:])
        ):
            runs = [
                burgerctl("suggest", DATA / "materials/boxcrete_data.csv", *flags, "--seed", s)
                for s in range(5)
            ]
        mixes = [record["ingredients"] for run in runs for record in run.records]
        row(f"up to {share:.0%}", sum("cement" not in map(str.lower, mix) for mix in mixes))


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
        repeats = PEER_REPEATS if method == "BoFire" else REPEATS
        if method in PEERS and not RERUN:
            shares = KEPT["hypervolume"][method]
        else:
            runs = campaigns(python, "boxcrete", method, repeats)
            shares = [hypervolume(task, np.array(run["results"])) for run in runs]
        row(method, repeats, with_error(shares))


def any_recipe(python):
    task = prepared("any alloy", tasks.alloys)
    table("Any alloy, with a forest for a laboratory", "", "the best hardness", "the mean")
    methods = "without the unmeasured rows", "suggest", "with --model", "among the unmeasured rows"
    for method in (*methods, "without their turns", "without those or changes of lists"):
        results = np.array([run["results"] for run in campaigns(python, "any alloy", method, PEER_REPEATS)])
        row(method, with_error(results.max((1, 2))), with_error(results[:, task.initial :].mean((1, 2))))


def wide_and_sparse(python):
    task = prepared("any superconductor", tasks.superconductors)
    table("Any superconductor, with a forest for a laboratory", "", "the best Tc, K", "the mean")
    for method in ("suggest", "with --model", "without the forest", "without the density", "at random"):
        runs = campaigns(python, "any superconductor", method, SPARSE_REPEATS)
        made = np.array([run["results"] for run in runs])[:, task.initial :]
        row(method, with_error(made.max((1, 2))), with_error(made.mean((1, 2))))


if __name__ == "__main__":
    require_data()
    FOLDER.mkdir(parents=True, exist_ok=True)
    python = os.path.abspath(sys.argv[1])
    sections = (
        open_race,
        labels,
        race,
        related,
        two_goals,
        any_recipe,
        wide_and_sparse,
        open_ablations,
        ablations,
        aversion,
        long_shots,
    )
    run_sections({section.__name__: partial(section, python) for section in sections}, sys.argv[2:])
