"""`make bench-peers`: other table synthesisers on the same splits, judged by the same metrics.

Every run has one thread, and two run at a time. A peer runs with each encoding that suits it, and the one
that is hardest to detect is shown. Where all real recipes have one sum, its samples are scaled to that.
The peers' results are kept in build/peers, so that a stopped run goes on. Delete that to begin again.
"""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import burgerctl as api
from burgerctl.data.digits import to_total
from tests.benchmarks.measuring import ONE_THREAD, row, run_sections, table
from tests.benchmarks.real_corpora import require_data, split
from tests.driver import COMMAND, ROOT, lines

FOLDER = ROOT / "build/peers"
CAP = int(os.environ.get("BURGERCTL_PEER_SECONDS", 3600))
"""Of processor time."""
ENCODINGS = {
    "ForestDiffusion": ["zeros", "flags"],
    "CTGAN": ["flags", "missing"],
    "TVAE": ["flags", "missing"],
    "arfpy": ["flags", "zeros"],
    "GaussianCopula": ["flags", "missing"],
}
METRICS = [
    "detection",
    "correlation_agreement",
    "prevalence_mae",
    "amount_distance",
    "copy_rate",
    "near_copy_rate",
]


def timed(command, folder):
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=ONE_THREAD, check=True, capture_output=True, text=True)
    return time.perf_counter() - start


def ours(folder):
    seconds = sum(
        timed(
            [*COMMAND, f"train-{s}", "train.jsonl", "-o", "model", "--seed", "0", "--device", "cpu"], folder
        )
        for s in ("mask", "score")
    )
    flags = [
        "--model",
        "model",
        "--n",
        "1e6",
        "--seed",
        "1",
        "--threads",
        "1",
        "--device",
        "cpu",
        "-o",
        os.devnull,
    ]
    rate = 1e6 / timed([*COMMAND, "sample", *flags], folder)
    return api.sample(2500, model=folder / "model", seed=1, threads=1), seconds, rate


def theirs(python, peer, encoding, training, folder):
    result, stopped = folder / f"{peer}-{encoding}.npz", folder / f"{peer}-{encoding}.over-{CAP}"
    worker = Path(__file__).with_name("peer_worker.py")
    try:
        if not (result.exists() or stopped.exists()):
            timed([python, worker, peer, encoding, "train.npy", result, str(CAP)], folder)
    except subprocess.CalledProcessError as error:
        if error.returncode != -signal.SIGKILL:
            return f"failed: {(error.stderr.strip().splitlines() or ['no message'])[-1][:80]}"
        stopped.touch()
    if not result.exists():
        return f"not finished in {CAP:,} s"
    found = np.load(result)
    amounts = found["samples"][found["samples"].any(1)]
    samples, sums = (
        api.Recipes.from_masks(training.names, amounts > 0, amounts),
        training.sum_rows(training.amounts),
    )
    if np.ptp(sums) < 1e-3 * sums[0]:
        samples = to_total(samples, round(float(np.median(sums)), 3))
    return samples, float(found["seconds"]), float(found["rate"])


def contest(python, corpus):
    (folder := FOLDER / corpus).mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(2) as pool:
        training, held = split(corpus, folder)
        training = training.over(training.used_names())
        np.save(folder / "train.npy", training.dense())
        (folder / "train.jsonl").write_bytes(lines(training))
        runs = {"burgerctl": {"-": pool.submit(ours, folder)}}
        for peer, encodings in ENCODINGS.items():
            runs[peer] = {e: pool.submit(theirs, python, peer, e, training, folder) for e in encodings}
        results = {peer: {e: run.result() for e, run in tries.items()} for peer, tries in runs.items()}
    title = f"{corpus}: {len(training):,} recipes, and {len(held.distinct()):,} different ones held out"
    table(title, "", "encoding", *(f"`{key}`" for key in METRICS), "training, s", "recipes a second")
    for peer, tries in results.items():
        done = {e: result for e, result in tries.items() if not isinstance(result, str)}
        judged = {e: api.compare(result[0], reference=training, holdout=held) for e, result in done.items()}
        others = "".join(f"; {e} {result}" for e, result in tries.items() if e not in done)
        if not done:
            row(peer, others[2:], *["-"] * (len(METRICS) + 2))
            continue
        best = min(judged, key=lambda e: judged[e]["detection"])
        figures = ["-" if judged[best][key] is None else f"{judged[best][key]:.3f}" for key in METRICS]
        row(peer, best + others, *figures, f"{done[best][1]:.0f}", f"{done[best][2]:,.0f}")


if __name__ == "__main__":
    require_data()
    python = os.path.abspath(sys.argv[1])
    run_sections(
        {name: partial(contest, python, name) for name in ("concrete", "alloys", "burgers")}, sys.argv[2:]
    )
