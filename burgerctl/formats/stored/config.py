"""Training configs, given as a built-in name or as a YAML file that overrides its method's defaults."""

from pathlib import Path
from typing import Any, get_args

import msgspec
import yaml

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.hyperparameters import Config, Hyperparameters, Method
from burgerctl.data.names import fold, suggest
from burgerctl.formats.stored import shipped
from burgerctl.formats.stored.document import YamlEntry, parse_scalar, read_document

_VARIANTS = {"tight_score": "score", "compound_mask": "mask", "compound_score": "score"}


def read_config(name_or_path: str | Path, tuning: bool = False) -> Config:
    """Read a config from a built-in name or a YAML file.

    `tuning` lays it over the defaults for a model that starts from another.
    """
    path = shipped.locate(name_or_path, shipped.CONFIGS, "config")
    document = read_document(path, "a config", "`method`, `mask` or `score`")
    overrides = document.entries(Config.__struct_fields__)
    method = fold(overrides["method"].text()) if "method" in overrides else "fast"
    if method not in (methods := get_args(Method)):
        raise BurgerctlError(f"{path}: unknown method {quote(method)}; {suggest(method, methods)}")
    defaults = yaml.safe_load(shipped.CONFIGS[method].read_bytes())
    if tuning and method == "fast":
        changes = yaml.safe_load((shipped.RECIPES / "tuning.yaml").read_bytes())
        defaults = {"method": method} | {part: defaults[part] | values for part, values in changes.items()}
        overrides = {} if path == shipped.CONFIGS[method] else overrides
    return _apply_overrides(defaults, overrides, path)


def _apply_overrides(merged: dict[str, Any], overrides: dict[str, YamlEntry], path: Path) -> Config:
    """Write the user's values over the defaults in `merged`, checking each so an error names its line."""
    for variant, stage in _VARIANTS.items():
        if variant in merged or variant in overrides:
            merged[variant] = merged[stage] | merged.get(variant, {})
    # The user's `mask` and `score` apply to any table, so they override their variants as well.
    sections = [("mask", "mask"), ("score", "score")]
    sections += [(section, variant) for variant, stage in _VARIANTS.items() for section in (stage, variant)]
    for section, stage in sections:
        if section not in overrides or stage not in merged:
            continue
        entries = overrides[section].entries(Hyperparameters.__struct_fields__)
        for key, entry in entries.items():
            is_list = key == "weight_decay" or entry.is_list
            merged[stage][key] = (
                [*map(parse_scalar, entry.texts())] if is_list else parse_scalar(entry.text())
            )
            try:
                msgspec.convert(merged[stage], Hyperparameters)
            except msgspec.ValidationError as error:
                cause = str(error).partition(" - at")[0].replace("`", "").lower()
                raise entry.refusal(f"bad {section}.{key}: {cause}") from None
    config = msgspec.convert(merged, Config)
    if config.method == "paper" and max(config.mask.beta_min, config.mask.beta_max) > 1:
        raise BurgerctlError(f"{path}: the mask's beta is a probability, so at most 1")
    return config
