"""A stand-in for a GPU. It computes on the CPU, holds code to CUDA's rules, and notes what crosses over.

Its tensors say that they are on torch's meta device, the only other one that every build knows.
"""

import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
import torch._dynamo  # a dispatch mode imports it, which fails once torch.Generator is replaced
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

from burgerctl.engine import devices

GPU, CPU, ATEN = torch.device("meta"), torch.device("cpu"), torch.ops.aten
READING = {
    ATEN._local_scalar_dense,
    ATEN.nonzero,
    ATEN.masked_select,
    ATEN.bincount,
    ATEN.equal,
    ATEN._unique2,
    ATEN.argwhere,
}
READING |= {ATEN.is_nonzero, ATEN._linalg_check_errors}
INDEXING = {ATEN.index, ATEN.index_put, ATEN.index_put_, ATEN._index_put_impl_}


class GpuTensor(torch.Tensor):
    """A tensor that claims to be on the GPU, and keeps its values in the CPU tensor `inner`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, values.stride(), values.storage_offset(), dtype=values.dtype, device=GPU
        )
        tensor.inner = values
        return tensor

    def __repr__(self):
        return f"GpuTensor({self.inner})"

    def tolist(self):
        return self.cpu().tolist()

    def __deepcopy__(self, memo):
        copy = self.detach().clone()
        return torch.nn.Parameter(copy, self.requires_grad) if isinstance(self, torch.nn.Parameter) else copy

    @classmethod
    def __torch_dispatch__(cls, function, types, arguments=(), options=None):
        return _Rules(Traffic()).__torch_dispatch__(function, types, arguments, options)


class Traffic:
    """A log of what crosses between the host and the GPU.

    `waits` names each operation that made the host wait, fetches included. `uploads` and `fetches` hold sizes
    in bytes. `moved` counts the bytes that the GPU's operations take and give.
    """

    def __init__(self):
        self.generators = {}
        self.clear()

    def clear(self):
        self.waits, self.uploads, self.fetches, self.operations, self.moved = [], [], [], 0, 0


class _Rules(TorchDispatchMode):
    """Intercepts every torch operation, checks it against CUDA's rules, and logs its traffic."""

    def __init__(self, traffic):
        super().__init__()
        self.traffic = traffic

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        options, kind, traffic = dict(options or {}), function.overloadpacket, self.traffic
        tensors = [leaf for leaf in tree_leaves((arguments, options)) if isinstance(leaf, torch.Tensor)]
        assert all(type(t) is GpuTensor for t in tensors if t.is_meta), (
            "torch.tensor on a GPU is an upload that waits"
        )
        on_gpu = options["device"] == GPU if options.get("device") else any(t.is_meta for t in tensors)
        if kind in (ATEN._to_copy, ATEN.copy_):
            source = tensors[-1]
            on_gpu = tensors[0].is_meta if kind is ATEN.copy_ else on_gpu
            if source.is_meta != on_gpu:
                (traffic.uploads if on_gpu else traffic.fetches).append(
                    source.numel() * source.element_size()
                )
                if not (on_gpu and options.get("non_blocking") and getattr(source, "pinned", False)):
                    traffic.waits.append("upload" if on_gpu else "fetch")
        elif on_gpu:
            assert all(t.is_meta for t in tensors if t.ndim), f"{function} mixes devices"
            if kind in READING or (
                kind in INDEXING and any(t.dtype == torch.bool for t in arguments[1] if t is not None)
            ):
                traffic.waits.append(kind.__name__)
            if kind is ATEN.repeat_interleave and options.get("output_size") is None:
                traffic.waits.append(kind.__name__)
            assert kind is not ATEN.cumsum or not tensors[0].is_floating_point(), "nondeterministic on CUDA"
        if (generator := options.get("generator")) is not None:
            assert (traffic.generators.get(generator._cdata) == GPU) == on_gpu, (
                "a generator on another device"
            )
        traffic.operations += on_gpu and not function.is_view
        options.pop("pin_memory", None)
        if options.get("device") == GPU:
            options["device"] = CPU
        known = {id(t.inner): t for t in tensors if t.is_meta}
        arguments, options = tree_map(lambda x: x.inner if type(x) is GpuTensor else x, (arguments, options))
        result = function(*arguments, **options)
        if not on_gpu:
            return result
        if not function.is_view:
            arrays = tree_leaves((arguments, result))
            traffic.moved += sum(array.nbytes for array in arrays if isinstance(array, torch.Tensor))
        return tree_map(
            lambda x: known.get(id(x), GpuTensor(x)) if isinstance(x, torch.Tensor) else x, result
        )


def small_gpu_blocks(rows):
    return mock.patch("burgerctl.models.model.gpu_block_rows", return_value=rows)


@contextmanager
def a_gpu():
    """Make `--device cuda` take the stand-in, on this thread and on workers, and yield its `Traffic`."""
    traffic, real, become_worker, created = Traffic(), torch.Generator, devices.become_worker, []

    def generator(device="cpu"):
        created.append(real())
        traffic.generators[created[-1]._cdata] = torch.device(device)
        return created[-1]

    def pinned(tensor):
        copy = tensor.clone()
        copy.pinned = True
        return copy

    def worker():
        become_worker()
        _Rules(traffic).__enter__()

    with ExitStack() as stack:
        for module in (
            "models.model",
            "models.training",
            "processes.diffusion.run",
            "processes.discovery.search",
        ):
            stack.enter_context(
                mock.patch(
                    f"burgerctl.{module}.choose_device", lambda name, *_: "meta" if name == "cuda" else "cpu"
                )
            )
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", ".*to a meta parameter")
        stack.enter_context(mock.patch("torch.Generator", generator))
        stack.enter_context(mock.patch("torch.Tensor.pin_memory", pinned))
        stack.enter_context(mock.patch("burgerctl.engine.devices.become_worker", worker))
        stack.enter_context(_Rules(traffic))
        yield traffic
