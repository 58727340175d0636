"""docs/commands.md, from the commands' own --help. `make reference` writes it."""

import os
import sys
from unittest import mock

from burgerctl.cli.app import application
from tests.driver import burgerctl


def page():
    parts = ["# Commands\n\nGenerated from `--help` by `make reference`.\n"]
    names = [command.name or command.callback.__name__ for command in application().registered_commands]
    for words in [[], *([name] for name in names)]:
        with mock.patch.dict(os.environ, COLUMNS="102"):
            shown = burgerctl(*words, "--help").text
        parts.append(f"## {' '.join(['burgerctl', *words])}\n\n```text\n{shown}```\n")
    return "\n".join(parts)


if __name__ == "__main__":
    sys.stdout.write(page())
