"""--columns and --write-columns: how a laboratory's sheet is read, said once in YAML."""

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
from burgerctl.formats.tables.columns.selection import reference, unprefixed
from burgerctl.formats.tables.layout import Layout
from burgerctl.formats.tables.sheets.sheet import Sheet

log = logging.getLogger(__name__)

_SELECTIONS = ("ingredients", "properties", "settings", "ignore", "rename")
_SHAPES = ("long", "formula", "mixture", "pairs")
_DEFAULTS: dict[str, Any] = {
    f.name: f.default for f in fields(Layout) if f.name not in ("filed", "draft", "expected")
}
_AS_FLAGS = {"property": "properties", "setting": "settings"}


def with_choices(flags: Layout, path: Path) -> Layout:
    """The file's choices, with the flags added. Where both speak, the flag holds."""
    document = read_document(path, "a file of columns", "`ingredients`, `properties` or `settings`")
    values: dict[str, Any] = {}
    for written, entry in document.entries((*_DEFAULTS, *_AS_FLAGS)).items():
        key = _AS_FLAGS.get(written, written)
        if key in ("long", "pairs") and entry.is_list and "," not in "".join(entry.texts()):
            joined = ",".join(entry.texts())
            values[key] = joined if key == "long" else (joined,) * bool(joined)
        elif isinstance(_DEFAULTS[key], tuple):
            values[key] = values.get(key, ()) + tuple(entry.texts())
        elif isinstance(_DEFAULTS[key], bool):
            values[key] = entry.truth()
        elif key in ("header_row", "total"):
            values[key] = entry.number() if key == "total" else int(entry.number())
        else:
            values[key] = entry.text() or None
    filed = Layout(**values)
    reshaped = any(getattr(flags, key) for key in _SHAPES)
    kept = {
        key: value
        for key, value in values.items()
        if key not in (*_SELECTIONS, *_SHAPES * reshaped) and getattr(flags, key) == _DEFAULTS[key]
    }
    kept["missing"] = filed.missing + flags.missing
    return replace(flags, **kept, filed=filed)


def _scalar(value: object) -> str:
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=1 << 30)
    return text.removesuffix("...\n").strip()


def _draft(sheet: Sheet, layout: Layout, columns: ColumnRoles) -> str:
    def item(column: int, name: str | None, remark: str | None) -> str:
        renamed = f"={name}" if name and name != unprefixed(sheet.header[column]) else ""
        comment = f"  # {printable(remark)}" if remark else ""
        return f"  - {_scalar(reference(column, sheet.header) + renamed)}{comment}"

    lines = [
        "# How this table is read, for `burgerctl convert --columns`. The keys are its flags.",
        "# Move a line to another list to change what its column is taken for; COLUMN=NAME renames it.",
    ]
    for key, default in _DEFAULTS.items():
        if key not in _SELECTIONS and (value := getattr(layout, key)) != default:
            shown = f"[{', '.join(map(_scalar, value))}]" if isinstance(value, tuple) else _scalar(value)
            lines.append(f"{key}: {shown}")
    roles = {
        "ingredients": columns.ingredients,
        "properties": columns.properties,
        "settings": columns.settings,
    }
    for key, role in roles.items():
        lines += [f"{key}:"] * (columns.is_wide or key != "ingredients" or bool(role))
        for column, name in role.items():
            doubt, move = columns.doubts.get(column), "is it an ingredient?"
            move = "if you choose it, move it to settings" if key == "properties" else move
            lines.append(item(column, name, doubt and f"it {doubt}; {move}"))
    lines.append("ignore:")
    lines += [item(c, None, None if why == IGNORED else why) for c, why in sorted(columns.left_out.items())]
    return "\n".join(lines) + "\n"


def write_choices(path: Path, sheet: Sheet, layout: Layout, columns: ColumnRoles) -> None:
    text = _draft(sheet, layout, columns).encode()
    if path.is_file() and path.read_bytes() not in (text, b""):
        raise BurgerctlError(f"{path} exists, and may hold your own choices; remove it, or name another file")
    with output.whole_file(path) as file:
        file.write(text)
    log.info("wrote %s; edit it, and give it as --columns", path)
