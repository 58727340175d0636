"""The kinds of picture that --plot writes."""

from pathlib import Path

from burgerctl.errors import UsageError


def picture_format(path: Path | None) -> str | None:
    """Checked before the work, so that a slip in the name does not waste it."""
    if path is None:
        return None
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"--plot writes .png, .svg or .pdf, and {path} is none of them")
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}: there is no folder {path.parent}")
    return path.suffix.lower()[1:]
