"""burgerctl's safetensors files: named arrays, and one JSON header that says what they are.

The header is a single metadata entry because safetensors writes several in an arbitrary order, and one seed
must always give the same file.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from burgerctl.data.errors import BurgerctlError, quote
from burgerctl.data.recipes import Arrays
from burgerctl.formats.stored.migrate import migrate

FORMAT_VERSION = 5
Header = TypeVar("Header")


def metadata(kind: str, header: Mapping[str, Any]) -> dict[str, str]:
    """The safetensors metadata that holds a header, with the file's kind and format version added."""
    fields = {"format_version": FORMAT_VERSION, "kind": kind, **header}
    return {"burgerctl": json.dumps(fields, sort_keys=True, allow_nan=False)}


def _checksum(header: Mapping[str, Any], arrays: Arrays) -> str:
    """A hash of a file's header, as it is read back, and of its arrays with their names, types and shapes."""
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    digest = hashlib.sha256(json.dumps([header, layout], sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def pack(kind: str, header: Mapping[str, Any], arrays: Arrays) -> bytes:
    """The bytes of a file with this header and these arrays, and a checksum of both."""
    arrays = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    fields = json.loads(metadata(kind, header)["burgerctl"])
    fields.pop("checksum", None)
    return save(arrays, metadata(kind, fields | {"checksum": _checksum(fields, arrays)}))


def looks_like_container(start: bytes) -> bool:
    """Whether a file starts as safetensors does, with an 8-byte length and then a JSON object."""
    return start[8:9] == b"{" and start[4:8] == bytes(4)


@contextmanager
def intact(label: str | Path) -> Iterator[None]:
    """Report a missing or malformed field inside the block as damage to the file."""
    try:
        yield
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
        ArithmeticError,
        SafetensorError,
    ) as error:
        raise BurgerctlError(f"{label} is damaged ({quote(error, 120)}); write or copy it again") from None


def read_header(path: Path, kind: str | None, label: str | None = None) -> dict[str, Any]:
    """Read a file's header, and check its version and its kind. A `kind` of None accepts any."""
    label = label or str(path)
    try:
        with safe_open(path, "numpy") as file:
            text = (file.metadata() or {}).get("burgerctl")
    except (SafetensorError, OSError) as error:
        raise BurgerctlError(
            f"{label} is truncated or is not a safetensors file ({error}); write or copy it again"
        ) from None
    if text is None:
        raise BurgerctlError(f"{label} is a safetensors file that burgerctl did not write")
    with intact(label):
        header = json.loads(text)
        if header["format_version"] > FORMAT_VERSION:
            raise BurgerctlError(
                f"{label} has the newer format version {header['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}; upgrade burgerctl"
            )
        if kind not in (None, header["kind"]):
            raise BurgerctlError(f"{label} is a {header['kind']} file, but a {kind} file is needed here")
    return header


def unpack(path: Path, kind: str) -> tuple[dict[str, Any], Arrays]:
    """Read a file's header and all its arrays, in the present format. Any checksum is verified."""
    header = read_header(path, kind)
    with intact(path), safe_open(path, "numpy") as file:
        arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if "checksum" in header and header.pop("checksum") != _checksum(header, arrays):
            raise ValueError("its checksum does not match")
        migrate(header, arrays)
    return header, arrays


def unpack_model(path: Path, kind: str, header_type: type[Header]) -> tuple[Header, Arrays]:
    """Read one of a model's files, whose header has this type and whose arrays are all finite."""
    fields, arrays = unpack(path, kind)
    with intact(path):
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("it holds NaN or infinity")
        return msgspec.convert(fields, header_type), arrays


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays whose names start with `prefix`, with the prefix removed."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}
