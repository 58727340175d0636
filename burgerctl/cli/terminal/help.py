"""`--help` with its commands and flags under headings. Typer needs rich for those, which starts slowly."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

_OTHER_FLAGS = "Options"


def _write_sections(formatter: Any, rows: Iterable[tuple[str, tuple[str, str]]]) -> None:
    """Write each row under its heading. The headings keep their order, but for the general one at the end."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for heading, row in rows:
        sections.setdefault(heading, []).append(row)
    for heading in sorted(sections, key=lambda heading: heading == _OTHER_FLAGS):
        with formatter.section(heading):
            formatter.write_dl(sections[heading])


def _flag_rows(command: TyperCommand | TyperGroup, context: Any) -> Iterable[tuple[str, tuple[str, str]]]:
    for flag in command.get_params(context):
        if row := flag.get_help_record(context):
            is_argument = flag.param_type_name == "argument"
            yield "Arguments" if is_argument else getattr(flag, "rich_help_panel", None) or _OTHER_FLAGS, row


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(formatter, _flag_rows(self, ctx))


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        width = formatter.width - 6 - max(map(len, self.commands))
        rows = [
            (getattr(command, "rich_help_panel", ""), (name, command.get_short_help_str(width)))
            for name, command in self.commands.items()
        ]
        _write_sections(formatter, [*rows, *_flag_rows(self, ctx)])
