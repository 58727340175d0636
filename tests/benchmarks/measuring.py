"""Timing whole commands. No torch here: a child's peak memory starts from its parent's."""

import compileall
import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from tests.driver import ON_PATH, ROOT

RELEASE = "3b9ee6f"
ONE_THREAD = os.environ | dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT"], "1"
)

IMPORT_PATH = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
"""This checkout comes first. A cluster's modules may supply the libraries through PYTHONPATH."""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost(command, folder, repeats=1):
    """The quickest of some runs of a shell line, and the peak memory of its largest process."""
    costs = []
    for _ in range(repeats):
        start = time.perf_counter()
        shell = subprocess.Popen(
            ["bash", "-euo", "pipefail", "-c", command],
            cwd=folder,
            env=ON_PATH | {"PYTHONPATH": IMPORT_PATH},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
        )
        _, shell.returncode, usage = os.wait4(shell.pid, 0)
        if shell.returncode:
            sys.exit(f"failed: {command}")
        costs.append(
            Cost(time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 976.6))
        )
    return min(costs)


def release_in(folder):
    """Unpack the last release there, and return its command for a shell line."""
    subprocess.run(f"git archive {RELEASE} | tar -x -C '{folder}'", shell=True, check=True, cwd=ROOT)
    compileall.compile_dir(Path(folder, "burgerctl"), quiet=1)
    return f"PYTHONPATH='{folder}' python -m burgerctl"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(title, *header):
    print(f"\n### {title}\n")
    row(*header)
    row(*["---"] * len(header))


def run_sections(sections, wanted):
    """`make bench ONLY="a b"` runs some."""
    if unknown := set(wanted) - set(sections):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(sections)}")
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(": ")[2] for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0] if names else platform.machine()
    print(f"{processor}, {os.cpu_count()} CPUs, Python {platform.python_version()}")
    for name, section in sections.items():
        if name in wanted or not wanted:
            section()
