"""A logistic regression on four nodes of unequal sizes and labels, in plain NumPy."""

import numpy as np
from helpers import points
from scipy.optimize import minimize, root
from scipy.special import expit

SIZES, N, L2, ROUNDS = np.array([4, 10, 7, 19]), 5, 0.4, 30
M, ROWS = len(SIZES), SIZES.sum()
OWNER, W = np.repeat(np.arange(M), SIZES), (SIZES / SIZES.mean())[:, None]
_generator = np.random.default_rng(0)
A = _generator.standard_normal((ROWS, N)) + 0.5 * OWNER[:, None]
Y = np.where(_generator.random(ROWS) < np.array([0.9, 0.1, 0.8, 0.3])[OWNER], 1.0, -1.0)
HOLDS = 1.0 * (np.arange(M)[:, None] == OWNER)
LOCAL_L = np.array([np.linalg.norm(A[own > 0], 2) ** 2 / 4 for own in HOLDS])
LOCAL_L += 2 * L2 * SIZES / ROWS
L = LOCAL_L.sum()
MU = 2 * L2


def scenario(method, rounds=ROUNDS, l1=0.0, **tables):
    data = {"A": A, "y": Y, "node": OWNER + 1}
    problem = {"kind": "regression", "data": data, "target": "y", "node": "node"}
    return {
        "problem": problem | {"loss": "logistic", "l2": L2, "l1": l1},
        "method": {"kind": method} if isinstance(method, str) else method,
        "run": {"rounds": rounds},
        **tables,
    }


def values(x):
    return HOLDS @ np.logaddexp(0, -Y * (A @ x)) + L2 * SIZES / ROWS * (x @ x)


def gradients(x):
    """A row for each node, at one point or at a row of points each."""
    x = np.broadcast_to(x, (M, N))
    slopes = -Y * expit(-Y * (A * x[OWNER]).sum(axis=1))
    return (HOLDS * slopes) @ A + 2 * L2 * (SIZES / ROWS)[:, None] * x


def soft(x, threshold):
    return np.sign(x) * np.maximum(abs(x) - threshold, 0)


def solve(equations, start):
    found = root(lambda x: equations(x.reshape(start.shape)).ravel(), start.ravel(), tol=1e-14)
    assert abs(found.fun).max() < 1e-12
    return found.x.reshape(start.shape)


def minimizer(l1=0.0):
    """By L-BFGS-B, on the positive and negative parts of x."""

    def objective(parts):
        x = parts[:N] - parts[N:]
        gradient = gradients(x).sum(axis=0)
        return values(x).sum() + l1 * parts.sum(), np.r_[gradient, -gradient] + l1

    options = {"ftol": 0, "gtol": 1e-12}
    parts = minimize(
        objective, np.zeros(2 * N), jac=True, bounds=[(0, None)] * 2 * N, options=options
    )
    return parts.x[:N] - parts.x[N:]


def assert_follows(result, iterates, atol=1e-12):
    expected = [next(iterates) for _ in range(ROUNDS)]
    np.testing.assert_allclose(points(result)[1:], expected, rtol=1e-9, atol=atol)
