import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

from burgerctl.cli.app import application
from tests import corpora
from tests.driver import ROOT, lines

COMMANDS = """\
--help
--version
convert data.jsonl.gz -o 釉.csv
train-mask 釉.csv -o m --steps 20
train-score 釉.csv -o m --steps 20 --resume
train-property 釉.csv -o m
train 釉.csv -o whole --steps 20
sample --model m --n 30 --seed 1 -o out.jsonl --resume
sample --model m --n 30 --seed 1 -o out.jsonl --resume
sample --model m -o out.safetensors
sample --model m -o out.parquet
sample --model m --format table --with 石英
predict out.safetensors --model m -o predicted.csv
annotate out.jsonl --model m -o out.jsonl
rank out.jsonl --by likelihood --top 2
stats out.jsonl --model m --report report.html
suggest 釉.csv --maximize gloss --n 2
review 釉.csv --maximize gloss
backtest 釉.csv --maximize gloss --rounds 1 --repeats 1
forward --steps 3
reverse --steps 3 --entropy -o entropy.csv
discover --steps 3 -o chances.csv
"""


@pytest.mark.slow
def test_every_command_runs_without_what_windows_lacks_and_writes_utf_8_with_plain_newlines():
    assert {command.name for command in application().registered_commands} <= set(COMMANDS.split())
    Path("data.jsonl.gz").write_bytes(
        gzip.compress(lines(corpora.glazes(40)).replace(b"silica", "石英".encode()))
    )
    Path("commands").write_bytes(COMMANDS.encode())
    # Any text file that is opened in the system's own encoding is an error.
    strict = "-X", "warn_default_encoding", "-W", "always::EncodingWarning"
    done = subprocess.run(
        [sys.executable, *strict, "-m", "tests.cli.like_windows", "commands"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    said = done.stderr.decode()
    assert done.returncode == 0, said
    assert not [
        line for line in said.splitlines() if "EncodingWarning" in line and f"burgerctl{os.sep}" in line
    ]
    assert "out.jsonl is already complete" in said
    assert "no locks" not in said
    assert "石英" in done.stdout.decode()
    for text in (done.stdout, done.stderr, *(p.read_bytes() for p in Path().glob("*.[chj][sts]*[vl]"))):
        assert "\r" not in text.decode()
    assert [path.name for path in Path().rglob(".*")] == [".out.jsonl.done"]
