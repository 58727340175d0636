"""The paths of the files that come with burgerctl."""

import csv
from functools import cache
from pathlib import Path

from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, suggest

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds recipes/ and checkpoints/ inside the package; a clone holds them beside it.
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
RECIPES = _ROOT / "recipes"
MODELS = {
    name: _ROOT / "checkpoints" / name
    for name in ("burger", "compounds", "superconductors", "burger-paper", "burger-paper-regularised")
}
CONFIGS = {name: RECIPES / f"{name}.yaml" for name in ("fast", "paper", "paper-regularised")}
BRIEFS = {"serving": RECIPES / "serving.yaml"}


def locate(name_or_path: str | Path, built_in: dict[str, Path], kind: str) -> Path:
    """Resolve a built-in name or a path. The name wins, so a folder called burger is given as `./burger`."""
    if isinstance(name_or_path, str) and fold(name_or_path) in built_in:
        return built_in[fold(name_or_path)]
    if not Path(name_or_path).exists():
        raise UsageError(
            f"the {kind} {quote(str(name_or_path), 200)} is neither a path nor built in; "
            + suggest(str(name_or_path), list(built_in))
        )
    return Path(name_or_path)


@cache
def food_names() -> tuple[str, ...]:
    """The built-in foods. Reading their whole table would take a sixth of a short command's time."""
    with (RECIPES / "nutrition.csv").open(encoding="utf-8") as file:
        return tuple(row[0] for row in csv.reader(file))[1:]
