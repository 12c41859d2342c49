"""Signal deconvolution as a convex feasibility problem."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from netopt.core.arrays import Integers, Matrix, Vector, floats
from netopt.core.errors import ScenarioError
from netopt.core.parts import NonNegative, Numbers, Positive, forbid
from netopt.jit import kernel
from netopt.jit.draws import generator_for
from netopt.jit.vectors import add_scaled, copy, dot, normalize
from netopt.problems.base import Functions, Partition, Problem, ProblemSettings, Sites, one_row_each
from netopt.problems.estimand import Estimand
from netopt.problems.feasibility import Proximity, Slabs, unit_slabs
from netopt.sets.box import whole_space

_MOST_SAMPLES = 4096


class SignalSets(Slabs):
    """The sets of a deconvolution: a slab for each sample, then the phase cone, then the box."""

    numbers: Integers
    waves: Matrix  # orthonormal rows, which span the cone
    top: float
    offset: Vector

    @kernel
    def add_set(self, row: int, x: Vector, draw: float, out: Vector) -> float:
        if self.numbers[row] < len(x):
            return self.add_slab(row, x, draw, out)
        offset = self.offset
        copy(offset, x)
        if self.numbers[row] == len(x):
            for k in range(len(self.waves)):
                add_scaled(offset, -max(dot(self.waves[k], x), 0.0), self.waves[k])
        else:
            for j in range(len(x)):
                offset[j] -= min(max(x[j], 0.0), self.top)
        add_scaled(out, self.weight, offset)
        return self.weight * dot(offset, offset) / 2


@dataclass(kw_only=True, eq=False)
class Deconvolution(Proximity):
    """Minimize the proximity function of the sets that describe a blurred signal."""

    signal: Vector
    waves: Matrix
    top: float

    def functions(self, partition: Partition) -> Functions:
        own: dict[str, Any] = {"numbers": partition.rows, "waves": self.waves, "top": self.top}
        return SignalSets(**self.slabs(partition), **own, offset=np.zeros(self.dimension))

    def estimand(self) -> Estimand:
        return Estimand("rms", "signal", truth=self.signal[None], mean=True)

    def squares(self, x: Any, spread: float) -> Any:
        import cvxpy as cp

        nearest = self.waves.T @ cp.Variable(len(self.waves), nonneg=True)
        outside = cp.pos(cp.abs(x - self.top / 2) - self.top / 2) / spread
        slabs = super().squares(x, spread)
        return slabs + cp.sum_squares(x / spread - nearest) + cp.sum_squares(outside)

    def objective(self, x: Vector) -> float:
        off_cone = x - np.maximum(self.waves @ x, 0) @ self.waves
        off_box = x - np.clip(x, 0, self.top)
        return (
            super().objective(x)
            + self.weight * (dot(off_cone, off_cone) + dot(off_box, off_box)) / 2
        )


def _waves(signal: Vector) -> Matrix:
    """For each frequency, the unit wave with the signal's phase."""
    phases = np.angle(np.fft.rfft(signal))
    waves = floats(np.fft.irfft(np.diag(np.exp(1j * phases)), len(signal)))
    for wave in waves:
        normalize(wave)
    return waves


def _pulses(samples: int) -> Vector:
    t = np.arange(samples) / samples
    peak, ramp = np.maximum(1 - abs(t - 0.5) / 0.08, 0), (t - 0.68) / 0.2
    return floats(8 * (abs(t - 0.2) < 0.09) + 11 * peak + 6 * ramp * (abs(ramp - 0.5) < 0.5))


class DeconvolutionSettings(ProblemSettings):
    """Restore a signal from its circular Gaussian blur with bounded noise, as a feasibility
    problem.

    Each blurred sample gives a slab; the signal's Fourier phases give a cone, and its range a box.
    Minimize their proximity function, as in `feasibility`, starting from the degraded signal.
    """

    kind: Literal["deconvolution"] = "deconvolution"
    signal: Numbers | None = None
    """The true signal. Default: a block, a peak and a ramp."""
    samples: Annotated[int, Field(ge=2, le=_MOST_SAMPLES)] = 64
    """The length of the default signal."""
    variance: Positive = 2.0
    """The blur's variance, in samples²."""
    noise: NonNegative = 0.15
    """The noise is uniform within ±noise, and so each slab has that half-width."""
    disturbed: bool = True
    """Whenever a slab is used, draw its half-width afresh from [0, noise]."""
    top: Positive = 12.0
    """The upper bound on each sample: the box is [0, top]."""

    def build(self, seed: int, sites: Sites | None) -> Problem:
        signal = _pulses(self.samples)
        if self.signal is not None:
            forbid(self, "samples", "when signal is given")
            signal = floats(self.signal)
        if (n := len(signal)) > _MOST_SAMPLES:
            raise ScenarioError(f"has more than {_MOST_SAMPLES} samples. Use fewer.", "signal")
        lags = abs(np.subtract.outer(np.arange(n), np.arange(n)))
        blur = np.exp(-(np.minimum(lags, n - lags) ** 2) / (2 * self.variance))
        blur /= blur[0].sum()
        seen = np.einsum("ij,j->i", blur, signal)
        seen += generator_for("deconvolution", seed).uniform(-self.noise, self.noise, n)
        return Deconvolution(
            **unit_slabs(blur, seen - self.noise, seen + self.noise, self.noise * self.disturbed),
            signal=signal,
            waves=_waves(signal),
            top=self.top,
            start=seen,
            domain=whole_space(n),
            components=one_row_each(n + 2),
        )
