import numpy as np
import pytest
from helpers import own, points
from least_squares import top_2
from uneven import L, M, N, gradients, minimizer, scenario, values

import netopt

TOP_2, ROTATED = {"kind": "top-k", "k": 2}, {"kind": "rotated"}


def transcribed(up, down, memory, start, rejections):
    """With the inverse Hessian as a matrix, and the true values."""
    g, heard, trial, x = np.zeros((M, N)), *np.full((3, N), start)
    pairs, accepted, first, radius, longest, latest = [], [], 1 / L, np.inf, 0.0, None
    while True:
        heard = heard + down((trial - heard)[None])[0]
        g = g + up(gradients(heard) - g)
        if latest is not None and (s := heard - latest[0]) @ (y := g.sum(axis=0) - latest[1]) > 0:
            ratio = np.linalg.norm(s) / np.linalg.norm(y)
            first = np.sqrt(first * ratio) if pairs else ratio
            pairs.append((s, y))
        latest, value, length = (
            (heard, g.sum(axis=0)),
            values(heard).sum(),
            np.linalg.norm(heard - x),
        )
        if value <= max(accepted[-3:], default=np.inf):
            (x, gradient), radius, longest = latest, 2 * radius, max(longest, length)
            accepted.append(value)
        else:
            radius = min(radius, length) / 2
            rejections.append(value)
        inverse = first * np.eye(N)
        for s, y in pairs[-memory:]:
            turn = np.eye(N) - np.outer(s, y) / (s @ y)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ y)
        move = inverse @ gradient
        trial = x - move * min(1, min(radius, 10 * longest or np.inf) / np.linalg.norm(move))
        yield x


@pytest.mark.parametrize(("coarse", "start", "rounds"), [(False, 0.0, 12), (True, 20.0, 30)])
def test_it_follows_its_rule(coarse, start, rounds):
    links, code = ({"uplink": TOP_2, "downlink": TOP_2}, top_2) if coarse else ({}, np.copy)
    method, rejections = {"kind": "lbfgs", "memory": 4}, []
    result = netopt.run(scenario(method, rounds, **links), {"run.start": start})
    iterates = transcribed(code, code, 4, start, rejections)
    expected = [next(iterates) for _ in range(rounds)]
    np.testing.assert_allclose(points(result)[1:], expected, atol=1e-9)
    assert bool(rejections) == coarse


def test_a_round_costs_two_codes_and_a_value():
    result = netopt.run(scenario("lbfgs", 5, uplink=ROTATED, downlink=ROTATED | {"bits": 3}))
    assert set(np.diff(result.trace["bits_up"])) == {M * (2 * N + 32 + 64)}
    assert set(np.diff(result.trace["bits_down"])) == {M * (3 * N + 32)}


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"links": {"delivery": 0.6}},
        {"nodes": {"failures": [{"node": 2, "after": 4, "until": 30}]}},
        {"uplink": {"kind": "qsgd", "levels": 2}, "run": {"rounds": 300, "start": 50.0}},
    ],
)
def test_it_reaches_the_minimizer_and_stays(tables):
    result = netopt.run(scenario("lbfgs", 300, uplink=ROTATED, downlink=ROTATED) | tables)
    assert abs(points(result)[-50:] - minimizer()).max() < 1e-6


def test_the_safeguard_holds_where_unit_steps_diverge():
    """On √(1 + x²), secant steps from afar overshoot ever further."""
    flat = lambda x: (np.hypot(1, x).sum(), x / np.hypot(1, x))  # noqa: E731
    run = {"rounds": 300, "start": [30.0, -4.0, 700.0], "optimum": 3.0}
    result = netopt.run(
        {"problem": own(flat, dimension=3), "method": {"kind": "lbfgs"}, "run": run}
    )
    assert result.trace["value"].max() == result.trace["value"][0]
    assert result.final_gap < 1e-12
