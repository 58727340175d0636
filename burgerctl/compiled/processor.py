"""Describes this machine's processor to LLVM, and loads machine code to run on it."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding

ENTRY = "burgerctl_kernel"
_engines: list[Any] = []
"""Every execution engine is kept, since its code is freed with it."""


@cache
def _host() -> tuple[str, str, str]:
    """LLVM's target triple, and the processor's name and features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # on some systems LLVM knows a processor only by its name
        features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def identity() -> str:
    """Describe LLVM and the processor. Two machines get one text only if they can run the same code."""
    return " ".join([llvmlite.__version__, *_host()])


def has_avx512() -> bool:
    return "+avx512f" in _host()[2].split(",")


def target_machine() -> Any:
    """LLVM's code generator for this processor."""
    triple, name, features = _host()
    target = binding.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def load_object(code: bytes) -> Callable[[bytes], None]:
    """Load an object file, and return its ENTRY as a function. ctypes releases the GIL during a call."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(engine.get_function_address(ENTRY))
