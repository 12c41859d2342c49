"""The path of a generated source."""

from typing import Literal

import numpy as np

from netopt.core.arrays import Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.jit.draws import generator_for

Motion = Literal["smooth", "waypoints"]

_CUTS, _MOST_WAYPOINTS = 5, 2**17


def path_through(
    sensors: Matrix, start: Vector, travelled: Vector, motion: Motion, seed: int
) -> Matrix:
    """The points at these distances along a random path in the sensors' bounding box.

    A longer path begins as a shorter one does.
    """
    lower, upper, count = sensors.min(axis=0), sensors.max(axis=0), 8
    while count <= _MOST_WAYPOINTS:
        waypoints = generator_for("motion", seed).uniform(lower, upper, (count, len(start)))
        corners = np.vstack([start, waypoints])
        for _ in range(_CUTS if motion == "smooth" else 0):  # Chaikin's corner cutting
            cuts = [(3 * corners[:-1] + corners[1:]) / 4, (corners[:-1] + 3 * corners[1:]) / 4]
            corners = np.vstack([start, np.stack(cuts, axis=1).reshape(-1, len(start))])
        lengths = np.r_[0, np.sqrt(np.square(np.diff(corners, axis=0)).sum(axis=1)).cumsum()]
        if lengths[-1] > travelled[-1]:
            return floats(np.column_stack([np.interp(travelled, lengths, c) for c in corners.T]))
        count *= 4
    raise ScenarioError(
        "takes the source across the sensors' bounding box too often. Lower it, or updates.",
        "speed",
    )
