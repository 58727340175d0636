"""`make bench`: speed and memory, as ratios within this run. Two sections need the real corpora."""

import compileall
import json
import os
import random
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from tests.benchmarks.measuring import cost, release_in, row, run_sections, table
from tests.driver import DATA, ROOT

SCRATCH = tempfile.TemporaryDirectory(prefix="burgerctl-bench-")
FOLDER = Path(SCRATCH.name)
SAMPLE = "burgerctl sample --seed 1 --quiet --device cpu"
IMPORT_TORCH = "python -c 'import torch'"


def probe(name, *arguments, copies=1):
    """Run a function of `probes` in so many processes at once, and return each one's result."""
    command = [sys.executable, "-m", "tests.benchmarks.probes", name, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "cwd": FOLDER, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    processes = [subprocess.Popen(command, **options) for _ in range(copies)]
    return [json.loads(process.communicate()[0]) for process in processes]


def run(command, repeats=1):
    return cost(command, FOLDER, repeats)


@cache
def million():
    return run(f"rm -f million.jsonl; {SAMPLE} --n 1e6 > million.jsonl", 3)


@cache
def release():
    (FOLDER / "release").mkdir()
    return release_in(FOLDER / "release")


def by_turns(first, second, repeats):
    """The best run of each of two commands. They alternate, since the speed of a shared host drifts."""
    turns = [(run(first), run(second)) for _ in range(repeats)]
    return [min(costs) for costs in zip(*turns)]


def line(name, measured, ratio=""):
    row(name, f"{measured.seconds:.2f}", f"{measured.megabytes:.0f}", ratio)


def sampling():
    (baseline,) = probe("baseline")
    table(f"Sampling (baseline: {baseline:.0f} burgers a second)", "command", "seconds", "MB", "ratio")

    def against_baseline(name, measured, n):
        line(name, measured, f"{n / measured.seconds / baseline:,.0f} × baseline")

    against_baseline("`sample --n 1e6 > file`", million(), 1e6)
    ten = run(f"{SAMPLE} --n 1e7")
    line("`sample --n 1e7`", ten, f"{ten.megabytes / million().megabytes:.2f} × the memory of 1e6")
    few, torch = by_turns(f"{SAMPLE} --n 10", IMPORT_TORCH, 5)
    line("`sample --n 10`", few, f"{few.seconds / torch.seconds:.2f} × importing torch")
    # Kernels are also sought in the temporary folder.
    cold = 'BURGERCTL_CACHE="$(mktemp -d -p .)" TMPDIR="$PWD"'
    line("the same, compiling its kernels", run(f"{cold} {SAMPLE} --n 10"))
    exact, torch = by_turns("burgerctl discover --quiet --device cpu", IMPORT_TORCH, 5)
    line("`discover`", exact, f"{exact.seconds / torch.seconds:.2f} × importing torch")
    line("`--help`", run("burgerctl --help", 5))
    (stages,) = probe("stages")
    copy = run("cat million.jsonl > other", 2)
    size = (FOLDER / "million.jsonl").stat().st_size / 1e6
    table(
        f"Where a million recipes' time goes ({size:.0f} MB)",
        "part",
        "CPU seconds",
        f"GFLOP/s, of {stages['peak']:.0f}",
    )
    row("start-up and one block", f"{few.seconds:.2f}", "")
    for name, seconds in stages["seconds"].items():
        rate = stages["gflops"].get(name)
        row(name, f"{seconds:.2f}", f"{rate:.0f} ({rate / stages['peak']:.0%})" if rate else "")
    row("writing", f"{copy.seconds:.2f}", "")


def filters():
    table("Filters and briefs", "command", "seconds", "MB", "time against plain sampling")
    million()
    annotate = "burgerctl annotate -q --no-likelihood million.jsonl"
    rare = "--with egg --with oat --with yogurt --with 'other cheese' --with onion"
    brief = "--with mushroom --with bun --without beef --total kcal=600"
    brief += " --where 'protein>=25' --where 'sodium<=900'"
    steered = "--where 'count(@cheese)>=2' --where 'count(@vegetable)>=4' --where 'sodium<=1500'"
    for name, command in {
        "`stats` of 1e6": "burgerctl stats -q million.jsonl",
        "`sample --n 1e6 \\| stats`": f"{SAMPLE} --n 1e6 | burgerctl stats",
        "`annotate --no-likelihood \\| rank` of 1e6": f"{annotate} | burgerctl rank --by protein",
        "`annotate` of 1e6, with likelihood": "burgerctl annotate -q --device cpu million.jsonl",
        "1e6 without beef": f"{SAMPLE} --n 1e6 --without beef",
        "1e6 with mushroom": f"{SAMPLE} --n 1e6 --with mushroom",
        "1e6 with egg, oat, yogurt, other cheese, onion": f"{SAMPLE} --n 1e6 {rare}",
        "1e6 with bouillon, wheat germ": f"{SAMPLE} --n 1e6 --with bouillon --with 'wheat germ'",
    }.items():
        plain, measured = by_turns(f"{SAMPLE} --n 1e6", command, 3)
        line(name, measured, f"{measured.seconds / plain.seconds:.2f}")
    line("1e4 with mushroom, bun, no beef, a total and two bounds", run(f"{SAMPLE} --n 1e4 {brief}"))
    if (corpus := DATA / "burgers/burgers_step8.pkl").exists():
        line(
            "`annotate --no-likelihood --reference`, 1e6 against 2,216",
            run(f"{annotate} --reference '{corpus}'"),
        )
    line("1e5 with `--brief serving`", run(f"{SAMPLE} --n 1e5 --brief serving"))
    run(f"{SAMPLE} --n 2000 --model superconductors --with O --only Y,La,Ba,Sr,Ca,Cu,O -o oxides.jsonl")
    precursors = "--precursors Y2O3,La2O3,BaCO3,SrCO3,CaCO3,CuO --total 5 --skip-bad 2> /dev/null"
    line("`convert --precursors` of 2,000 formulas", run(f"burgerctl convert oxides.jsonl {precursors}"))
    line("1e3 with a brief that must be steered", run(f"{SAMPLE} --n 1e3 {steered}"))


def materials():
    """The models are kept in build/models. Delete that to train them again."""
    if not (DATA / "materials").exists():
        return
    table("Your own model", "command", "seconds", "MB", "ratio")
    probe("write_materials")
    for name in ("concrete", "alloys"):
        model = ROOT / "build/models" / name
        run(
            f"for s in mask score; do burgerctl train-$s {name}.jsonl -q --seed 0 --resume -o '{model}'; done"
        )
        run(f"{SAMPLE} --n 200 --model '{model}'")
        burgers, own = by_turns(f"{SAMPLE} --n 1e6", f"{SAMPLE} --n 1e6 --model '{model}'", 2)
        line(f"`sample --n 1e6` of {name}", own, f"{own.seconds / burgers.seconds:.2f} × burgers")
    run("burgerctl train-property concrete.jsonl -q --seed 0 -o predictor 2> /dev/null")
    mixes = f"{SAMPLE} --n 1e6 --model '{ROOT / 'build/models/concrete'}'"
    run(f"{mixes} > many.jsonl; head -n 100000 many.jsonl > some.jsonl")
    predict = "burgerctl predict -q --model predictor 2> /dev/null"
    line("`predict` of 1e5 sampled mixes", run(f"{predict} some.jsonl", 2))
    line("`predict` of 1e6", run(f"{predict} many.jsonl"))
    line(
        "`sample \\| predict \\| rank` of 1e6", run(f"{mixes} | {predict} | burgerctl rank -q --by strength")
    )


def formats():
    table("Compressed output", "command", "seconds", "MB", "time against JSONL")
    for suffix in ("jsonl.zst", "parquet"):
        commands = (f"rm -f out.*; {SAMPLE} --n 1e6 -o out.{each}" for each in ("jsonl", suffix))
        plain, measured = by_turns(*commands, 3)
        line(f"`sample --n 1e6 -o out.{suffix}`", measured, f"{measured.seconds / plain.seconds:.2f}")


def against_release():
    """The release trains both stages in turn. Each side samples the concrete that it trained itself."""
    table("Against the last release", "command", "seconds", "MB", "time against the release")

    def compare(name, ours, theirs, repeats):
        now, then = by_turns(ours, theirs, repeats)
        line(name, now, f"{now.seconds / then.seconds:.2f}")

    def compare_sampling(name, our_model, their_model):
        flags = "sample --seed 1 --quiet --device cpu --n 1e6 --model"
        ours, theirs = f"burgerctl {flags} {our_model}", f"{release()} {flags} {their_model}"
        compare(name, *(f"rm -f out; {command} > out" for command in (ours, theirs)), 5)

    compare_sampling("`sample --n 1e6 > file`", "burger", "burger")
    if not (DATA / "materials").exists():
        return
    probe("write_materials")
    tables = {"concrete": "concrete.jsonl", "alloys": "alloys.jsonl", "burgers": DATA / "burgers/train.jsonl"}
    for name, data in tables.items():
        flags = f"'{data}' -q --seed 0 --device cpu -o"
        stages = f"for s in mask score; do {release()} train-$s {flags} old-{name}; done"
        compare(f"`train` on {name}", f"burgerctl train {flags} new-{name}", stages, 2)
    compare_sampling("`sample --n 1e6` of concrete", "new-concrete", "old-concrete")


def size():
    judged = "within one family", "correlation", "`prevalence_max`", "`detection`"
    table("Large tables", "recipes × ingredients", "training: s, MB", "1e5 samples: s, MB", *judged)
    both = "for s in mask score; do burgerctl train-$s made-up.jsonl -q --seed 0 --device cpu -o large; done"
    for rows, ingredients in ((1_000_000, 200), (20_000, 2000)):
        costs = []
        for count in (rows // 10, rows):
            probe("make_up", count, ingredients)
            costs.append([run(both), run(f"{SAMPLE} --n 1e5 --model large -o samples.safetensors")])
            figures = (f"{value:.3f}" for value in probe("judge", ingredients)[0])
            row(f"{count:,} × {ingredients:,}", *(f"{s:.1f}, {mb:.0f}" for s, mb in costs[-1]), *figures)
        ratios = (f"{b.seconds / a.seconds:.1f}, {b.megabytes / a.megabytes:.1f}" for a, b in zip(*costs))
        row("against a tenth", *ratios, *[""] * len(judged))


def shards():
    table("Shards", "measure", "ratio")
    shard = f"{SAMPLE} --threads 1 --n 1e6 --shard"
    alone, both = run(f"{shard} 0/2", 2), run(f"{shard} 0/2 & {shard} 1/2; wait $!", 2)
    gain = 2 * alone.seconds / both.seconds
    products = sum(probe("multiply", copies=2)) / probe("multiply")[0]
    row("two single-threaded shards against one", f"{gain:.2f}")
    row("two matrix-multiply processes against one", f"{products:.2f}")
    row("the first as a share of the second", f"{gain / products:.0%}")
    first, last = (run(f"head -n 1 <({SAMPLE} --n 1e9 --shard {i}/64)", 5) for i in (0, 63))
    row("time to the first line: shard 63/64 of 1e9 against shard 0", f"{last.seconds / first.seconds:.2f}")


def convert():
    table("Converting a wide CSV of ten columns", "rows", "seconds", "MB", "time and memory against 100,000")
    rng, costs = random.Random(0), []
    for rows in (100_000, 1_000_000):
        with (FOLDER / "table.csv").open("w") as file:
            file.write(",".join(f"part {i}" for i in range(10)) + "\n")
            for _ in range(rows):
                file.write(
                    ",".join(
                        (f"{rng.uniform(1, 99):.2f}" if i < 2 or rng.random() < 0.5 else "")
                        for i in range(10)
                    )
                    + "\n"
                )
        costs.append(now := run("burgerctl convert -q table.csv"))
        line(
            f"{rows:,}",
            now,
            f"{now.seconds / costs[0].seconds:.1f}, {now.megabytes / costs[0].megabytes:.1f}",
        )


def processes():
    table("Exact processes", "command", "seconds", "MB", "")
    for flags in (
        "discover --n 5e6 --beta 0.1",
        "reverse --space weights --n 1e5",
        "reverse --space weights --n 1e6",
    ):
        line(f"`{flags}`", run(f"burgerctl {flags} --seed 1 --quiet --device cpu"))


if __name__ == "__main__":
    # As pip does for torch. An editable install has no bytecode where Python may not write any.
    compileall.compile_dir(ROOT / "burgerctl", quiet=1)
    with SCRATCH:
        run_sections(
            {
                f.__name__: f
                for f in (
                    against_release,
                    sampling,
                    formats,
                    filters,
                    materials,
                    size,
                    shards,
                    convert,
                    processes,
                )
            },
            sys.argv[1:],
        )
