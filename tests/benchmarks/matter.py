"""`make bench-matter`: whether generated compounds are whole, new and better, and what tuning gains."""

import logging
import os
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.materials import inverse_design, neutrality, sites, substitutes, tuning
from tests.benchmarks.measuring import run_sections
from tests.benchmarks.real_corpora import require_data

SECTIONS = {
    "rediscovery": sites.rediscovery,
    "superconductors": sites.shipped,
    "small": sites.small_tables,
    "speed": sites.speed,
    "charges": neutrality.report,
    "search": inverse_design.report,
    "ablations": inverse_design.ablations,
    "sums": inverse_design.summed_goals,
    "substitutes": substitutes.report,
    "tuning": tuning.report,
}

if __name__ == "__main__":
    require_data()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        # Training takes most of the time, so a folder in BURGERCTL_BENCH keeps the models between runs.
        folder = Path(os.environ.get("BURGERCTL_BENCH", scratch))
        run_sections({name: partial(section, folder) for name, section in SECTIONS.items()}, sys.argv[1:])
