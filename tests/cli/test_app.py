import os
import pty
import re
import subprocess
import sys

import pytest

from burgerctl import __version__
from tests import corpora
from tests.driver import burgerctl, lines, spawn


def on_terminal(*arguments, **environment):
    """Exit status, and all that a terminal shows."""
    ours, theirs = pty.openpty()
    env = {k: v for k, v in os.environ.items() if k != "NO_COLOR"} | {"TERM": "xterm"} | environment
    process = spawn(*arguments, stdin=theirs, stdout=theirs, stderr=theirs, env=env)
    os.close(theirs)
    shown = b""
    try:
        while chunk := os.read(ours, 1 << 16):
            shown += chunk
    except OSError:  # how Linux ends a terminal
        pass
    os.close(ours)
    return process.wait(), shown.decode()


def test_version():
    assert burgerctl("--version").text == f"burgerctl {__version__}\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "numpy"),
        (["sample", "--help"], "numpy"),
        (["suggest", "--help"], "rich"),
        (["stats", "--json"], "torch"),
        (["convert", "--to", "csv"], "torch"),
        (["rank", "--by", "soda"], "torch"),
        (["annotate", "--no-likelihood"], "torch"),
        (["suggest", "--maximize", "gloss", "--n", "2"], "torch"),
    ],
)
def test_light_commands_stay_light(arguments, unwanted):
    code = "import sys; from burgerctl.cli.app import run"
    code += f"; sys.exit(run({arguments}) or {unwanted!r} in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], input=lines(corpora.glazes(60)), capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", [[], ["sample"], ["suggest"], ["train"]])
def test_help_has_headings_over_short_lists(command):
    sections = re.split(r"\n\n\w.*:\n", burgerctl(*command, "--help").text)[1:]
    assert len(sections) >= 5
    assert re.findall(r"^  -", sections[-1], re.MULTILINE) == ["  -"] * (1 if command else 4)


def test_shell_completion_offers_commands():
    env = {
        **os.environ,
        "_BURGERCTL_COMPLETE": "complete_bash",
        "COMP_WORDS": "burgerctl tr",
        "COMP_CWORD": "1",
    }
    assert spawn(env=env).communicate()[0].split() == [
        b"train",
        b"train-mask",
        b"train-score",
        b"train-property",
    ]


@pytest.mark.parametrize("command", [["stats"], ["convert"], ["annotate"], ["train-mask", "-o", "m"]])
def test_a_missing_input_does_not_wait_on_a_terminal(command):
    status, shown = on_terminal(*command)
    assert status == 2
    assert "no input" in shown


def test_a_terminal_gets_a_few_cards_however_many_were_asked_for():
    status, shown = on_terminal("sample", "--n", "1e9", "--seed", 1)
    assert status == 0
    assert "recipe 11" in shown
    assert "recipe 12" not in shown
    assert '"ingredients"' not in shown


@pytest.mark.slow
def test_users_text_cannot_steer_a_terminal_and_no_color_is_honoured(tmp_path):
    record = {"name": "[red]x\x1b]0;t\x07", "ingredients": {"[bold]a\x1b[2J": 1}, "properties": {"p": 1}}
    (tmp_path / "r.jsonl").write_bytes(lines([record]))
    coloured, plain = (
        on_terminal("rank", "r.jsonl", "--by", "p", **env)[1] for env in ({}, {"NO_COLOR": "1"})
    )
    assert "[bold]a\\x1b[2J" in coloured
    assert "[red]x\\x1b]0;t\\x07" in coloured
    assert "\x1b[36m" in coloured
    assert "\x1b[36m" not in plain


def test_no_warning_of_a_library_reaches_the_user():
    code = """
import logging, warnings
from burgerctl.cli import app
def noisy(arguments):
    warnings.resetwarnings()
    warnings.warn("about delayed")
    logging.getLogger("library").warning("about units")
app.run = noisy
app.main()
"""
    quiet, asked = (
        subprocess.run([sys.executable, *flags, "-c", code], capture_output=True)
        for flags in ([], ["-Wdefault"])
    )
    assert quiet.stderr == b""
    assert asked.stderr.count(b"about ") >= 2
