"""Training configs: a built-in name, or a YAML file that changes some of its method's values."""

from pathlib import Path
from typing import Any

import msgspec
import yaml

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.hyperparameters import Config, Hyperparameters
from burgerctl.data.names import fold, suggest
from burgerctl.formats.stored import shipped
from burgerctl.formats.stored.document import YamlEntry, read_document, scalar

_EARLIER: dict[str, dict[str, object]] = {
    "mask": {
        "width": 96,
        "steps": 4000,
        "learning_rate": 0.004,
        "weight_decay": [0.1, 0.4, 1.0],
        "averaging": 0.998,
    },
    "score": {
        "width": 96,
        "steps": 5000,
        "learning_rate": 0.003,
        "weight_decay": [0.03, 0.3, 1.5],
        "averaging": 0.998,
    },
}
"""Where the fast method's defaults differed before version 0.3."""


def read_config(given: str | Path) -> Config:
    return read_configs(given)[0]


def read_configs(given: str | Path) -> tuple[Config, Config]:
    """The config, and what the same file or name meant before version 0.3."""
    path = shipped.locate(given, shipped.CONFIGS, "config")
    own = read_document(path, "a config", "`method`, `mask` or `score`").entries(Config.__struct_fields__)
    method = fold(own["method"].text()) if "method" in own else "fast"
    if method not in shipped.CONFIGS:
        raise BurgerctlError(f"{path}: unknown method {quote(method)}; {suggest(method, ['fast', 'paper'])}")
    now, before = (yaml.safe_load(shipped.CONFIGS[method].read_bytes()) for _ in range(2))
    if method == "fast":
        before |= {stage: before[stage] | values for stage, values in _EARLIER.items()}
    return _merged(now, own, path), _merged(before, {} if path == shipped.CONFIGS[method] else own, path)


def _merged(merged: dict[str, Any], own: dict[str, YamlEntry], path: Path) -> Config:
    if "tight_score" in merged or "tight_score" in own:
        merged["tight_score"] = merged["score"] | merged.get("tight_score", {})
    # What a user says of the score holds for any table.
    for section, stage in (
        ("mask", "mask"),
        ("score", "score"),
        ("score", "tight_score"),
        ("tight_score", "tight_score"),
    ):
        entries = (
            own[section].entries(Hyperparameters.__struct_fields__)
            if section in own and stage in merged
            else {}
        )
        for key, entry in entries.items():
            listed = key == "weight_decay" or entry.is_list
            merged[stage][key] = [*map(scalar, entry.texts())] if listed else scalar(entry.text())
            try:
                msgspec.convert(merged[stage], Hyperparameters)
            except msgspec.ValidationError as error:
                cause = str(error).partition(" - at")[0].replace("`", "").lower()
                raise entry.refusal(f"bad {section}.{key}: {cause}") from None
    config = msgspec.convert(merged, Config)
    if config.method == "paper" and max(config.mask.beta_min, config.mask.beta_max) > 1:
        raise BurgerctlError(f"{path}: the mask's beta is a probability, so at most 1")
    return config
