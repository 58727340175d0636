"""The fast networks as fused kernels, which sample on a CPU. Tests hold them equal to `reference`."""
