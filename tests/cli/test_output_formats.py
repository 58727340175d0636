"""A format that a command cannot honour is a wrong call, and nothing is written."""

import os

import pytest

from tests.driver import ROOT, refusal

REVIEW = f"review {ROOT}/recipes/patties.csv --maximize juiciness --json"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("forward --space mask --exact --format table", "these results are none"),
        ("reverse --space mask --entropy --format table", "these results are none"),
        ("forward --space mask --entropy -o b.safetensors", "these results are none"),
        ("discover --space mask --format formula", "these results are none"),
        (f"{REVIEW} --format csv", "--json gives one JSON object"),
        (f"{REVIEW} --format table", "--json gives one JSON object"),
        (f"{REVIEW} -o b.xlsx", "cannot be .xlsx"),
        ("stats -o b.parquet", "cannot be .parquet"),
        ("stats --json -o b.csv.gz", "cannot be .csv"),
        ("sample --format formula", "formula"),
        ("sample --format csv -o b.xlsx", "would hold csv"),
    ],
)
def test_a_format_that_cannot_be_honoured_is_refused(command, cause):
    assert cause in refusal(*command.split(), status=2)
    assert not os.listdir()
