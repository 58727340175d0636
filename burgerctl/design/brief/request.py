"""A brief as it is given: by a program, by flags, or by a YAML file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import yaml

from burgerctl.data.assignments import assignments, numbers, setting_values
from burgerctl.data.names import fold, tidy
from burgerctl.data.numbers import parse_number
from burgerctl.data.recipes import Recipes, Setting
from burgerctl.formats.stored.document import YamlEntry, read_document

GroupSource = str | Path | Mapping[str, Sequence[str]]
"""A table of ingredient and group, or each group's members."""


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The flags of `burgerctl sample` that say what is wanted.

    `require` names ingredients or @groups, or maps them to a fixed amount or None. `total` is a sum of
    amounts, or (property, value). `where` holds clauses such as "water/cement<=0.5". `step` is one number,
    or maps ingredients and @groups to theirs, and None to that of all others. `settings` is --set. `targets`
    maps measured properties to values, and `properties` lists tables of values per unit of each ingredient.
    """

    require: Sequence[str] | Mapping[str, float | None] = ()
    exclude: Sequence[str] = ()
    total: float | tuple[str, float] | None = None
    where: Sequence[str] = ()
    targets: Mapping[str, float] = field(default_factory=dict)
    guidance: float | None = None
    properties: Sequence[str | Path] = ()
    groups: Sequence[GroupSource] | Mapping[str, Sequence[str]] = ()
    only: Sequence[str] | None = None
    step: float | Mapping[str | None, float] | None = None
    settings: Mapping[str, Setting] = field(default_factory=dict)
    near: str | Path | Recipes | None = None
    level: float | None = None
    diet: str | None = None
    matching: Sequence[str | Path] = ()

    @classmethod
    def read(cls, path: str | Path) -> "Brief":
        """From a file for --brief."""
        return BriefText.read(Path(path)).brief()


@dataclass(frozen=True)
class BriefText:
    """The same as text, as the flags and the keys of a file give it."""

    require: Sequence[str] = ()
    without: Sequence[str] = ()
    only: Sequence[str] = ()
    total: str | None = None
    where: Sequence[str] = ()
    step: Sequence[str] = ()
    set: Sequence[str] = ()
    target: Sequence[str] = ()
    guidance: float | None = None
    groups: Sequence[GroupSource] = ()
    properties: Sequence[str | Path] = ()
    near: str | Path | None = None
    level: float | None = None
    diet: str | None = None
    matching: Sequence[str | Path] = ()

    @classmethod
    def read(cls, path: Path) -> "BriefText":
        """The files that it names are relative to its own folder."""
        keys = ["with", *(f.name for f in fields(cls)[1:]), *_OTHER_SPELLINGS]
        values: dict[str, Any] = {}
        for written, entry in (
            read_document(path, "a brief", "`with`, `where` or `total`").entries(keys).items()
        ):
            key = _OTHER_SPELLINGS.get(written, "require" if written == "with" else written)
            if key in values:
                raise entry.refusal(f"{written} is given twice, under two names; keep one")
            values[key] = _value(key, entry)
        return cls(**values)

    def brief(self) -> Brief:
        """A name may stand twice only with one value."""
        steps = numbers((text if "=" in text else f"={text}" for text in self.step), "--step", tidy)
        return Brief(
            require=assignments(self.require, "--with", tidy),
            exclude=self.without,
            total=_total(self.total),
            where=self.where,
            targets=numbers(self.target, "--target"),
            guidance=self.guidance,
            properties=self.properties,
            groups=self.groups,
            only=self.only or None,
            step={name or None: size for name, size in steps.items()} or None,
            settings=setting_values(self.set),
            near=self.near,
            level=self.level,
            diet=self.diet,
            matching=self.matching,
        )

    def added_to(self, earlier: "BriefText") -> "BriefText":
        """Lists grow. A single value, and the value of a name, replace the earlier one."""
        merged: dict[str, Any] = {}
        for key in (f.name for f in fields(self)):
            ours, theirs = getattr(self, key), getattr(earlier, key)
            if key in ("require", "step", "set", "target"):
                given = {_name(text) for text in ours if "=" in text or key == "step"}
                theirs = [
                    text
                    for text in theirs
                    if _name(text) not in given or (key, "=" in text) == ("require", False)
                ]
            is_list = isinstance(ours, list | tuple)
            merged[key] = [*theirs, *ours] if is_list else theirs if ours is None else ours
        return replace(self, **merged)


_OTHER_SPELLINGS = {
    "require": "require",
    "exclude": "without",
    "targets": "target",
    "steps": "step",
    "settings": "set",
}


def _name(text: str) -> str:
    return fold(text.rpartition("=")[0])


def _value(key: str, entry: YamlEntry) -> object:
    folder = entry.path.parent
    if key in ("guidance", "level"):
        return entry.number()
    if key == "groups" and isinstance(entry.node, yaml.MappingNode):
        members = (
            (replace(entry, node=name).text(), replace(entry, node=names)) for name, names in entry.node.value
        )
        return [{group: names.texts() for group, names in members}]
    if key in ("groups", "properties", "matching"):
        return [folder / name for name in entry.texts()]
    if key in ("total", "diet", "near"):
        if len(texts := entry.texts()) != 1:
            raise entry.refusal(f"{key} takes one value")
        return folder / texts[0] if key == "near" else texts[0]
    return entry.texts()


def _total(text: str | None) -> float | tuple[str, float] | None:
    if text is None:
        return None
    name, equals, value = text.rpartition("=")
    return (name, parse_number(value, "--total")) if equals else parse_number(value, "--total")
