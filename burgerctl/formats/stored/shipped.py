"""Files that come with burgerctl."""

from pathlib import Path

from burgerctl.data.errors import UsageError, quote
from burgerctl.data.names import fold, suggest

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel holds recipes/ and checkpoints/ inside the package; a clone holds them beside it.
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent
RECIPES = _ROOT / "recipes"
MODELS = {name: _ROOT / "checkpoints" / name for name in ("burger", "burger-paper")}
CONFIGS = {name: RECIPES / f"{name}.yaml" for name in ("fast", "paper")}


def locate(given: str | Path, built_in: dict[str, Path], kind: str) -> Path:
    """A built-in name or a path. The name wins, so that `./burger` is the way to say a folder."""
    if isinstance(given, str) and fold(given) in built_in:
        return built_in[fold(given)]
    if not Path(given).exists():
        raise UsageError(
            f"the {kind} {quote(str(given), 200)} is neither a path nor built in; "
            + suggest(str(given), list(built_in))
        )
    return Path(given)
