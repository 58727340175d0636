"""The fast networks as fused kernels, which sample on a CPU. Tests check that they agree with `plain`."""
