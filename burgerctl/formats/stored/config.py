"""Training configs: a built-in name, or a YAML file that changes some of its method's values."""

from pathlib import Path

import msgspec
import yaml

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.hyperparameters import Config, Hyperparameters
from burgerctl.data.names import fold, suggest
from burgerctl.formats.stored import shipped
from burgerctl.formats.stored.document import read_document, scalar


def read_config(given: str | Path) -> Config:
    path = shipped.locate(given, shipped.CONFIGS, "config")
    own = read_document(path, "a config", "`method`, `mask` or `score`").entries(Config.__struct_fields__)
    method = fold(own["method"].text()) if "method" in own else "fast"
    if method not in shipped.CONFIGS:
        raise BurgerctlError(f"{path}: unknown method {quote(method)}; {suggest(method, ['fast', 'paper'])}")
    merged = yaml.safe_load(shipped.CONFIGS[method].read_bytes())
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
    if method == "paper" and max(config.mask.beta_min, config.mask.beta_max) > 1:
        raise BurgerctlError(f"{path}: the mask's beta is a probability, so at most 1")
    return config
