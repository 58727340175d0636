"""The process that noised a record, which the record carries so that `reverse` can take the same one.

It is one text in the form of a URL's query, such as `space=mask&steps=100&beta=0.025&hash=5f0c1d2e`, so that
a table's cell can hold it.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import parse_qsl, urlencode

import msgspec

from burgerctl.data import limits
from burgerctl.data.errors import BurgerctlError, UsageError, quote
from burgerctl.engine.flips import BitFlipProcess
from burgerctl.formats.stored import shipped
from burgerctl.processes.diffusion.exact import ExactDiffusion
from burgerctl.processes.diffusion.learned import LearnedDiffusion
from burgerctl.processes.options import ProcessOptions

KEY = "noised_by"
_SCALE = "scale."
_UNNAMED = "-"
"""Stands for data that came from a pipe or from memory, and so cannot be read again."""
_HOW_TO_MISMATCH = f"remove their key {KEY} to reverse them by another process"


class Signature(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """The values of the flags of a process, and the `hash` of its data or its model."""

    space: Literal["mask", "weights", "both"]
    steps: Annotated[int, msgspec.Meta(ge=1, le=limits.STEPS)]
    hash: str
    beta: float | None = None
    beta_end: float | None = None
    time: float | None = None
    data: str | None = None
    model: str | None = None
    scales: dict[str, float] = {}

    @classmethod
    def of(cls, diffusion: ExactDiffusion | LearnedDiffusion, options: ProcessOptions) -> "Signature":
        fields: dict[str, object] = {"space": str(diffusion.space), "steps": diffusion.steps}
        if isinstance(diffusion, LearnedDiffusion):
            return msgspec.convert(fields | {"hash": diffusion.model.hash, "model": str(options.model)}, cls)
        problem, process = diffusion.problem, diffusion.process
        hashes = problem.data.list_hashes() if problem.space == "mask" else problem.data.hashes()
        fields |= {"hash": f"{int(hashes.sum()) >> 32:08x}", "scales": problem.own_scales}
        if options.data is not None:
            fields["data"] = str(options.data) if _is_file(options.data) else _UNNAMED
        if isinstance(process, BitFlipProcess):
            fields["beta"] = process.beta[0]
        else:
            fields["beta"] = float(process.beta_start)
            fields["beta_end"] = None if process.beta_end == process.beta_start else float(process.beta_end)
            fields["time"] = None if process.duration == 1 else float(process.duration)
        return msgspec.convert(fields, cls)

    @classmethod
    def parse(cls, text: object) -> "Signature":
        try:
            pairs = parse_qsl(msgspec.convert(text, str), strict_parsing=True)
            scales = {key.removeprefix(_SCALE): value for key, value in pairs if key.startswith(_SCALE)}
            fields = {key: value for key, value in pairs if not key.startswith(_SCALE)}
            signature = msgspec.convert({"scales": scales, **fields}, cls, strict=False)
            if signature.model is None and (signature.space == "both" or signature.beta is None):
                raise ValueError("it names neither a model nor an exact process")
        except (ValueError, msgspec.ValidationError) as error:
            raise BurgerctlError(
                f"the records' {KEY} is not as `forward` writes it: {quote(str(error), 100)}"
            ) from None
        return signature

    def __str__(self) -> str:
        fields = msgspec.to_builtins(self)
        scales = {_SCALE + name: value for name, value in fields.pop("scales", {}).items()}
        digest = fields.pop("hash")
        return urlencode(fields | scales | {"hash": digest}, safe="/")

    def complete(self, options: ProcessOptions, beta: float | None) -> tuple[ProcessOptions, float | None]:
        """Return the options and β with this process's values filled in. Refuse any that contradict it."""
        is_drift = self.model is None and self.space == "weights"
        for flag, given, own in (
            ("space", options.space, self.space),
            ("steps", options.steps, self.steps),
            ("beta", beta, self.beta),
            ("beta-end", options.beta_end, (self.beta_end or self.beta) if is_drift else None),
            ("time", options.time, (self.time or 1.0) if is_drift else None),
        ):
            if given is not None and given != own:
                kind = "a model" if self.model else "flips"
                raise _contradiction(f"--{flag} {given}", kind if own is None else f"{flag} {own}")
        options = replace(options, space=self.space, steps=self.steps)
        if self.model is not None:
            if options.data is not None or options.scales:
                raise _contradiction("--scale" if options.scales else "--data", "a model")
            if options.model is None and self.model not in shipped.MODELS and not os.path.isdir(self.model):
                raise UsageError(f"the records' model {quote(self.model)} is not here; give it with --model")
            return replace(options, model=options.model or self.model), None
        if options.model is not None:
            raise _contradiction("--model", "an exact process")
        if options.data is None and self.data is not None:
            if not _is_file(self.data):
                source = "came from a pipe or from memory" if self.data == _UNNAMED else "is not here"
                raise UsageError(f"the records' data, {quote(self.data)}, {source}; give it with --data")
            options = replace(options, data=self.data)
        scales = {**self.scales, **options.scales}
        return replace(options, beta_end=self.beta_end, time=self.time, scales=scales), self.beta

    def require(self, actual: "Signature") -> None:
        """Refuse a process that was built from `complete`'s options, but on other data, scales or weights."""
        if actual.hash != self.hash:
            flag, source = ("model", actual.model) if self.model else ("data", actual.data or "two burgers")
            raise UsageError(
                f"the records were not noised with the {flag} {quote(source)} as it is now; give the "
                f"--{flag} that `forward` had, or {_HOW_TO_MISMATCH}"
            )
        if actual.scales != self.scales:
            raise _contradiction("--scale", "other scales")


def _contradiction(flag: str, own: str) -> UsageError:
    return UsageError(
        f"{flag} contradicts the records, which were noised with {own}; drop the flag, or {_HOW_TO_MISMATCH}"
    )


def _is_file(source: object) -> bool:
    return isinstance(source, str | Path) and source != _UNNAMED and os.path.isfile(source)
