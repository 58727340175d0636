"""Many small symmetric matrices at once, as (size, size, count), on any device.

Each operation runs along the last axis. LAPACK would take the matrices one at a time, and a GPU's solver
takes a second to load.
"""

from burgerctl.data.arrays import namespace
from burgerctl.data.recipes import Floats

_LEAST_PIVOT = 1e-300


def cholesky(matrices: Floats) -> Floats:
    """Overwrite the lower triangle of each matrix A by the L for which L Lᵀ = A, and return the array."""
    xp = namespace(matrices)
    for j in range(len(matrices)):
        if j:
            matrices[j:, j] -= (matrices[j:, :j] * matrices[j, :j]).sum(1)
        pivots = xp.sqrt(matrices[j, j].clip(_LEAST_PIVOT))
        matrices[j, j] = pivots
        matrices[j + 1 :, j] /= pivots
    return matrices


def solve(matrices: Floats, right_sides: Floats) -> Floats:
    """The x (size, count) for which A x = b, where A is positive definite. Both arguments are overwritten."""
    factors, x = cholesky(matrices), right_sides
    for j in range(len(x)):
        x[j] /= factors[j, j]
        x[j + 1 :] -= factors[j + 1 :, j] * x[j]
    for j in reversed(range(len(x))):
        x[j] /= factors[j, j]
        x[:j] -= factors[j, :j] * x[j]
    return x
