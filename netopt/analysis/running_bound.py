"""The sums of a finite-run guarantee, updated in each round. docs/guarantees.md derives them."""

import math
from typing import Any

from netopt.core.arrays import Vector
from netopt.jit import Struct, function, kernel, outer_kernel
from netopt.jit.vectors import copy, distance, divide, norm, normalize, scale, total
from netopt.methods import CenterProgram
from netopt.network.protocol.error_meter import ErrorMeter

TERMS = ("start", "step", "uplink", "downlink", "lattice")
START, STEP, UPLINK, DOWNLINK, LATTICE = range(len(TERMS))

FIRST_WINDOW = 32


@function
def safe_power(base: float, power: float) -> float:
    """base^power, or 1 unless base > 0. It overflows to infinity in interpreted kernels too."""
    return math.pow(base, power) if base > 0 else 1.0


class Window(Struct):
    """The sums over the rounds from `first` on. The bound holds from any starting round."""

    first: int = 0
    distance: float = 0.0  # D
    sizes: float = 0.0
    moves: float = 0.0  # Σα²G²
    uplink_terms: float = 0.0  # Σα‖r‖·‖x − x*‖
    downlink_terms: float = 0.0  # Σαε, or for normalized steps Σα‖x − y‖
    lattice_terms: float = 0.0  # Σ(‖x − x*‖ + αG)

    @kernel
    def begin(self, round: int, to_minimizer: float) -> None:
        self.first, self.distance = round, to_minimizer
        self.sizes = self.moves = 0.0
        self.uplink_terms = self.downlink_terms = self.lattice_terms = 0.0

    @outer_kernel
    def add(
        self, size: float, direction_norm: float, noise: float, error: float, to_minimizer: float
    ) -> None:
        self.sizes += size
        self.moves += (size * direction_norm) * (size * direction_norm)
        if noise > 0:
            self.uplink_terms += size * noise * to_minimizer
        self.downlink_terms += size * error
        self.lattice_terms += to_minimizer + size * direction_norm


class RunningBound(Struct, interface=True):
    """The running guarantee of a method that takes one step a round, against its `direction`.

    A run's long first steps would dominate its bound for ever. So two later windows are kept beside
    the whole run, and they restart in turn whenever the round number doubles.
    """

    applies: bool
    normalized: bool
    averaged: bool
    """Whether the run reports the older window's average, so that only its bound holds."""
    # A minimizer lies within `radius` of `center`.
    center: Vector
    radius: float
    diameter: float
    slack: float  # by how much the solver's point misses the solver's value
    lipschitz: float  # C
    injected_epsilon: float
    modulus: float
    power: float
    whole: Window
    even: Window
    odd: Window
    trial: Vector
    rounds: int = 0
    doublings: int = 0
    rounding: float = 0.0
    most_noise: float = 0.0
    most_epsilon: float = 0.0
    # The least bound so far, its terms, and the rounds that it comes from.
    bound: float = math.inf
    terms: Vector
    since: int = 0
    until: int = 0

    @kernel
    def measure(self, method: Any, meter: ErrorMeter) -> tuple[float, float]:
        """The round's G and ‖r‖."""
        if not meter.noisy:
            return norm(method.direction), 0.0
        if self.normalized:
            normalize(meter.true_direction)
        return norm(method.direction), distance(method.direction, meter.true_direction)

    @outer_kernel
    def add_round(self, method: CenterProgram, meter: ErrorMeter, x: Vector, size: float) -> None:
        """Account for the round that has just stepped from x."""
        direction_norm, noise = self.measure(method, meter)
        epsilon = max(meter.epsilon, 0.0) + self.injected_epsilon
        self.rounding = method.rounding()
        self.most_noise = max(self.most_noise, noise)
        self.most_epsilon = max(self.most_epsilon, epsilon)
        if not self.applies:
            return
        to_minimizer = min(distance(x, self.center) + self.radius, self.diameter)
        if self.rounds == 0:
            self.whole.begin(0, to_minimizer)
            self.even.begin(0, to_minimizer)
            self.odd.begin(0, to_minimizer)
        elif self.rounds == FIRST_WINDOW << self.doublings:
            (self.odd if self.doublings % 2 else self.even).begin(self.rounds, to_minimizer)
            self.doublings += 1
        self.rounds += 1
        for window in (self.whole, self.even, self.odd):
            window.add(
                size,
                direction_norm,
                noise,
                meter.offset if self.normalized else epsilon,
                to_minimizer,
            )
            if not self.averaged:
                self.consider(window)
        if self.averaged:
            self.consider(self.odd if self.doublings % 2 else self.even)

    @outer_kernel
    def consider(self, window: Window) -> None:
        """Compute a window's bound, and keep it if it is the least so far."""
        terms, e = self.trial, self.rounding
        terms[START], terms[STEP] = window.distance * window.distance / 2, window.moves / 2
        terms[UPLINK], terms[DOWNLINK] = window.uplink_terms, window.downlink_terms
        terms[LATTICE] = 0.0
        if e > 0:
            terms[LATTICE] = e * window.lattice_terms + (self.rounds - window.first) * e * e / 2
        factor = divide(1.0, window.sizes)
        if self.normalized:  # the terms add up to a distance ρ, and share μρᵖ in proportion
            factor *= self.modulus * safe_power(factor * total(terms), self.power - 1)
        scale(terms, factor)
        terms[START] += self.slack
        if self.normalized:
            terms[DOWNLINK] += self.most_epsilon
        if total(terms) < self.bound:
            self.bound, self.since, self.until = total(terms), window.first, self.rounds
            copy(self.terms, terms)


class IncrementalBound(RunningBound):
    """The running guarantee of an incremental method, whose G is C plus the round's noise."""

    @kernel
    def measure(self, method: CenterProgram, meter: ErrorMeter) -> tuple[float, float]:
        return self.lipschitz + meter.noise, meter.noise


class NoBound(RunningBound):
    """A stand-in for methods whose errors the error meter does not measure."""

    @kernel
    def add_round(self, method: CenterProgram, meter: ErrorMeter, x: Vector, size: float) -> None:
        pass


class ProvedBound(RunningBound):
    """The bound of a method that proves its own gap, as the bundle method does."""

    @kernel
    def add_round(self, method: Any, meter: ErrorMeter, x: Vector, size: float) -> None:
        self.most_noise = max(self.most_noise, self.measure(method, meter)[1])
        self.most_epsilon = max(self.most_epsilon, meter.epsilon + self.injected_epsilon)
        self.bound = method.ceiling - method.bound
