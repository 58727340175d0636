"""A brief as it is given: by a program, by flags, or by a YAML file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from burgerctl.brief.ranges import Declarations, split_declaration
from burgerctl.data.names import fold, split_qualifier, tidy
from burgerctl.data.numbers import assignments, numbers, parse_number, setting_values
from burgerctl.data.recipes import Setting
from burgerctl.formats.sources import DataSource, Frame, wrapped
from burgerctl.formats.stored import shipped
from burgerctl.formats.stored.document import YamlEntry, read_document

if TYPE_CHECKING:
    from burgerctl.food.matching import Food
    from burgerctl.formats.tables.ingredient_tables import Property

GroupSource = str | Path | Mapping[str, Sequence[str]]
"""A table of ingredient and group, or each group's members."""


@dataclass(frozen=True, kw_only=True)
class Brief:
    """The flags of `burgerctl sample` that say what is wanted.

    `require` names ingredients or @groups, or maps them to a fixed amount or None. `total` is a sum of
    amounts, or (property, value). `where` holds clauses such as "water/cement<=0.5". `step` is one number,
    or maps ingredients and @groups to theirs, and None to that of all others. `settings` is --set. `targets`
    maps measured properties to values, and `properties` lists tables of values per unit of each ingredient.
    `vary` maps names to a tuple (low, high) or to a list of levels. `patterns` is false for --no-patterns.
    `novel` holds the files or recipes to keep away from.

    A job first puts the contents of each file in its place: columns, groups, named foods and recipes.
    """

    require: Sequence[str] | Mapping[str, float | None] = ()
    exclude: Sequence[str] = ()
    total: float | tuple[str, float] | None = None
    where: Sequence[str] = ()
    targets: Mapping[str, float] = field(default_factory=dict)
    guidance: float | None = None
    properties: Sequence["str | Path | Property"] = ()
    groups: Sequence[GroupSource] | Mapping[str, Sequence[str]] = ()
    only: Sequence[str] | None = None
    step: float | Mapping[str | None, float] | None = None
    settings: Mapping[str, Setting] = field(default_factory=dict)
    near: DataSource | None = None
    level: float | None = None
    diet: str | None = None
    matching: Sequence["str | Path | tuple[str, Food]"] = ()
    vary: Declarations = ()
    patterns: bool = True
    replace: str | None = None
    min_distance: float | None = None
    novel: Sequence[DataSource] = ()
    new_lists: bool = False

    def __post_init__(self) -> None:
        """A data frame may stand for any file, and a lone one for a list of them."""
        object.__setattr__(self, "near", wrapped(self.near))
        for key in ("properties", "groups", "matching"):
            if isinstance(frame := wrapped(getattr(self, key)), Frame):
                object.__setattr__(self, key, [frame])
        novel = wrapped(self.novel)
        object.__setattr__(
            self, "novel", [novel] if isinstance(novel, DataSource) else list(map(wrapped, novel))
        )

    @property
    def asks_for_spacing(self) -> bool:
        return self.min_distance is not None or bool(self.novel) or self.new_lists

    @classmethod
    def read(cls, path: str | Path) -> "Brief":
        """Read a brief from a YAML file, or the built-in one that a string names, as --brief does."""
        return BriefText.read(path).brief()


@dataclass(frozen=True)
class BriefText:
    """A brief whose values are still text, as the flags and the keys of a file give them."""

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
    vary: Sequence[str] = ()
    patterns: bool | None = None
    replace: str | None = None
    min_distance: float | None = None
    novel: Sequence[str | Path] = ()
    new_lists: bool | None = None

    @classmethod
    def read(cls, name_or_path: str | Path) -> "BriefText":
        """Read a built-in brief or a YAML file. The files that it names are relative to its own folder."""
        keys = ["with", *(f.name for f in fields(cls)[1:]), *_KEY_ALIASES]
        path = shipped.locate(name_or_path, shipped.BRIEFS, "brief")
        document = read_document(path, "a brief", "`with`, `where` or `total`")
        values: dict[str, Any] = {}
        for written, entry in document.entries(keys).items():
            key = _KEY_ALIASES.get(written, "require" if written == "with" else written)
            if key in values:
                raise entry.refusal(f"{written} is given twice, under two names; keep one")
            values[key] = _entry_value(key, entry)
        return cls(**values)

    def brief(self) -> Brief:
        """Parse the texts into a `Brief`. A name may be repeated only with the same value."""
        steps = numbers((text if "=" in text else f"={text}" for text in self.step), "--step", tidy)
        return Brief(
            require=assignments(self.require, "--with", tidy),
            exclude=self.without,
            total=_parse_total(self.total),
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
            vary=self.vary,
            patterns=self.patterns is not False,
            replace=self.replace,
            min_distance=self.min_distance,
            novel=self.novel,
            new_lists=bool(self.new_lists),
        )

    def added_to(self, earlier: "BriefText") -> "BriefText":
        """Merge this brief into an earlier one.

        Lists are concatenated. A single value, or the value given to a name, replaces the earlier one.
        """
        merged: dict[str, Any] = {}
        for key in (f.name for f in fields(self)):
            new, old = getattr(self, key), getattr(earlier, key)
            if key in ("require", "step", "set", "target"):
                reassigned = {_assigned_name(text) for text in new if "=" in text or key == "step"}
                old = [
                    text
                    for text in old
                    if _assigned_name(text) not in reassigned or (key == "require" and "=" not in text)
                ]
            if key == "vary":
                old = [text for text in old if _varied_name(text) not in map(_varied_name, new)]
            if isinstance(new, list | tuple):
                merged[key] = [*old, *new]
            else:
                merged[key] = old if new is None else new
        return replace(self, **merged)


_KEY_ALIASES = {
    "require": "require",
    "exclude": "without",
    "targets": "target",
    "steps": "step",
    "settings": "set",
}


def _assigned_name(text: str) -> str:
    return fold(text.rpartition("=")[0])


def _varied_name(text: str) -> str:
    return fold(split_qualifier(split_declaration(text)[0])[1])


def _entry_value(key: str, entry: YamlEntry) -> object:
    """Convert a YAML entry into the value of the field `key` of `BriefText`."""
    folder = entry.path.parent
    if key in ("guidance", "level", "min_distance"):
        return entry.number()
    if key in ("patterns", "new_lists"):
        return entry.boolean()
    if key == "vary" and isinstance(entry.node, yaml.MappingNode):
        pairs = (
            (replace(entry, node=name), replace(entry, node=values)) for name, values in entry.node.value
        )
        return [
            f"{name.text()}=" + (",".join(f"`{x}`" for x in given.texts()) if given.is_list else given.text())
            for name, given in pairs
        ]
    if key == "groups" and isinstance(entry.node, yaml.MappingNode):
        members = (
            (replace(entry, node=name).text(), replace(entry, node=names)) for name, names in entry.node.value
        )
        return [{group: names.texts() for group, names in members}]
    if key in ("groups", "properties", "matching", "novel"):
        return [folder / name for name in entry.texts()]
    if key in ("total", "diet", "near", "replace"):
        if len(texts := entry.texts()) != 1:
            raise entry.refusal(f"{key} takes one value")
        is_file = key == "near" and ((folder / texts[0]).exists() or not texts[0][:1].isupper())
        return folder / texts[0] if is_file else texts[0]
    return entry.texts()


def _parse_total(text: str | None) -> float | tuple[str, float] | None:
    if text is None:
        return None
    name, equals, value = text.rpartition("=")
    return (name, parse_number(value, "--total")) if equals else parse_number(value, "--total")
