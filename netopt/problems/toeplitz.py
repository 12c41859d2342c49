"""The worst case of robust identification when the inputs are perturbed, so that ΔU is Toeplitz.

The residual is then r + Mδ, with r = Uh − y, M = [T(h), −I] and ‖δ‖ ≤ ρ, where T(h) is the
lower-triangular Toeplitz matrix of h. See El Ghaoui and Lebret, "Robust Solutions to Least-Squares
Problems with Uncertain Data", 1997.
"""

from typing import Any

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats


def lower_toeplitz(column: Vector) -> Matrix:
    lags = np.subtract.outer(np.arange(len(column)), np.arange(len(column)))
    return floats(np.where(lags >= 0, column[lags], 0.0))


def worst_perturbation(h: Vector, residual: Vector, rho: float) -> Vector:
    """The δ that maximizes ‖r + Mδ‖: the inputs' errors, and then the outputs'."""
    from scipy.optimize import brentq

    if not rho or not np.isfinite(h).all():
        return np.zeros(2 * len(h))
    left, sizes, right = np.linalg.svd(np.c_[lower_toeplitz(h), -np.eye(len(h))], False)
    pulls, below = sizes * (residual @ left), sizes[0] ** 2 - sizes**2

    def excess(shift: float) -> float:
        return float(np.linalg.norm(pulls / (below + shift)) - rho)

    # The trust-region problem's secular equation. If r has no part along M's first singular vector
    # it may have no root, and that vector then takes up the rest of the length.
    most = 2 * np.linalg.norm(pulls) / rho + 1e-15 * sizes[0] ** 2
    shift = least = 1e-18 * most
    if excess(least) > 0:
        shift = brentq(excess, least, most, xtol=least, maxiter=500)
    parts = pulls / (below + shift)
    parts[0] = np.copysign(np.sqrt(max(rho * rho - parts[1:] @ parts[1:], 0.0)), parts[0])
    return floats(parts @ right)


def worst_case_program(h: Any, residual: Any, rho: float, unit: float) -> tuple[Any, list[Any]]:
    """The largest ‖r + Mδ‖/unit for CVXPY, as the least t of a linear matrix inequality."""
    import cvxpy as cp

    n, t, tau = residual.shape[0], cp.Variable(), cp.Variable()
    shifted = sum(h[lag] * np.eye(n, k=-lag) for lag in range(n))
    wide = cp.hstack([cp.reshape(residual, (n, 1), order="C"), rho * shifted, -rho * np.eye(n)])
    weights = cp.diag(cp.hstack([t - tau, tau * np.ones(2 * n)]))
    block = cp.bmat([[weights, wide.T / unit], [wide / unit, t * np.eye(n)]])
    return t, [block >> 0]
