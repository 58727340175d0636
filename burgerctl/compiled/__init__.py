"""Kernels: Python functions on arrays that run as machine code. numba is imported only to compile one."""
