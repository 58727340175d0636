"""docs/commands.md, from the commands' own --help. `make reference` writes it."""

import os
import subprocess
import sys

from burgerctl.cli.app import app


def page():
    parts = ["# Commands\n\nGenerated from `--help` by `make reference`.\n"]
    names = [command.name or command.callback.__name__ for command in app.registered_commands]
    for words in [[], *([name] for name in names)]:
        shown = subprocess.check_output(
            [sys.executable, "-m", "burgerctl", *words, "--help"],
            text=True,
            env={**os.environ, "COLUMNS": "102"},
        )
        parts.append(f"## {' '.join(['burgerctl', *words])}\n\n```text\n{shown}```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    sys.stdout.write(page())
