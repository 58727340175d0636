"""The YAML file of --columns and --write-columns, which records how a laboratory's sheet is read."""

import logging
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import yaml

from burgerctl.data.errors import BurgerctlError
from burgerctl.data.names import printable
from burgerctl.formats.stored import output
from burgerctl.formats.stored.document import read_document
from burgerctl.formats.tables.columns.roles import IGNORED, ColumnRoles
from burgerctl.formats.tables.columns.selection import reference, without_prefix
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_SELECTIONS = ("ingredients", "properties", "settings", "blocks", "ignore", "rename")
_SHAPES = ("long", "formula", "mixture", "pairs")
_DEFAULTS: dict[str, Any] = {
    f.name: f.default for f in fields(Layout) if f.compare and f.name not in ("filed", "draft")
}
_KEY_ALIASES = {"property": "properties", "setting": "settings", "block": "blocks", "range": "ranges"}


def merge_choices(flags: Layout, path: Path) -> Layout:
    """Merge the choices in a file with the flags. Where both give a value, the flag wins."""
    document = read_document(path, "a file of columns", "`ingredients`, `properties` or `settings`")
    values: dict[str, Any] = {}
    for written_key, entry in document.entries((*_DEFAULTS, *_KEY_ALIASES)).items():
        key = _KEY_ALIASES.get(written_key, written_key)
        if key in ("long", "pairs") and entry.is_list and "," not in "".join(entry.texts()):
            joined = ",".join(entry.texts())
            values[key] = joined if key == "long" else ((joined,) if joined else ())
        elif isinstance(_DEFAULTS[key], tuple):
            values[key] = values.get(key, ()) + tuple(entry.texts())
        elif isinstance(_DEFAULTS[key], bool):
            values[key] = entry.boolean()
        elif key in ("header_row", "total"):
            values[key] = entry.number() if key == "total" else int(entry.number())
        else:
            values[key] = entry.text() or None
    from_file = Layout(**values)
    overridden = _SELECTIONS + _SHAPES if any(getattr(flags, key) for key in _SHAPES) else _SELECTIONS
    file_options = {
        key: value
        for key, value in values.items()
        if key not in overridden and getattr(flags, key) == _DEFAULTS[key]
    }
    file_options |= {
        key: getattr(from_file, key) + getattr(flags, key)
        for key in ("missing", "failed", "grades", "ranges")
    }
    return replace(flags, **file_options, filed=from_file)


def _as_yaml(value: object) -> str:
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=1 << 30)
    return text.removesuffix("...\n").strip()


def _draft_choices(sheet: Sheet, layout: Layout, columns: ColumnRoles) -> str:
    """The YAML text of the choices that were made, with a comment on each suspect column."""

    def item(column: int, name: str | None, note: str | None) -> str:
        renamed = f"={name}" if name and name != without_prefix(sheet.header[column]) else ""
        comment = f"  # {printable(note)}" if note else ""
        return f"  - {_as_yaml(reference(column, sheet.header) + renamed)}{comment}"

    lines = [
        "# How this table is read, for `burgerctl convert --columns`. The keys are its flags.",
        "# Move a line to another list to change what its column is taken for; COLUMN=NAME renames it.",
    ]
    for key, default in _DEFAULTS.items():
        if key not in _SELECTIONS and (value := getattr(layout, key)) != default:
            shown = f"[{', '.join(map(_as_yaml, value))}]" if isinstance(value, tuple) else _as_yaml(value)
            lines.append(f"{key}: {shown}")
    for key in ("ingredients", "properties", "settings", "blocks"):
        names = getattr(columns, key)
        if names or key in ("properties", "settings") or (key == "ingredients" and columns.is_wide):
            lines.append(f"{key}:")
        for column, name in names.items():
            suspicion = columns.columns[column].alternative and columns.columns[column].evidence
            hint = "if you choose it, move it to settings" if key == "properties" else "is it an ingredient?"
            lines.append(item(column, name, f"it {suspicion}; {hint}" if suspicion else None))
    lines.append("ignore:")
    for column, reason in sorted(columns.left_out.items()):
        lines.append(item(column, None, None if reason == IGNORED else reason))
    return "\n".join(lines) + "\n"


def write_choices(path: Path, sheet: Sheet, layout: Layout, columns: ColumnRoles) -> None:
    """Write a draft of the choices, refusing to overwrite a file that holds anything else."""
    text = _draft_choices(sheet, layout, columns).encode()
    if path.is_file() and path.read_bytes() not in (text, b""):
        raise BurgerctlError(f"{path} exists, and may hold your own choices; remove it, or name another file")
    with output.whole_file(path) as file:
        file.write(text)
    log.info("wrote %s; edit it, and give it as --columns", path)
