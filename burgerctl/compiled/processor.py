"""This machine's processor, as LLVM knows it, and the running of machine code on it."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding

ENTRY = "burgerctl_kernel"
_engines: list[Any] = []
"""Code lives as long as its engine."""


@cache
def _host() -> tuple[str, str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # on some systems LLVM knows a processor only by its name
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def identity() -> str:
    """Equal only where the same code can run."""
    return " ".join([llvmlite.__version__, *_host()])


def target_machine() -> Any:
    triple, name, features = _host()
    target = binding.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def loaded(code: bytes) -> Callable[[bytes], None]:
    """ctypes lets go of the interpreter's lock during a call."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(engine.get_function_address(ENTRY))
