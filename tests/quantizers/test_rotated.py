"""The rotated quantizer against published levels, quadrature, and a uniformly random rotation."""

import numpy as np
import pytest
from codes import packed, stream_of, through
from helpers import refusal
from scipy import stats

import netopt
from netopt.quantizers import QUANTIZERS
from netopt.quantizers.lloyd_max import lloyd_max
from netopt.quantizers.rotation import rotation_for
from netopt.quantizers.wire import Wire

BITS = range(1, 9)
BOTH = pytest.mark.parametrize("unbiased", [False, True])


def rotated(bits, unbiased=False):
    return {"kind": "rotated", "bits": bits, "unbiased": unbiased}


def awkward(n):
    """Unit vectors that are far from Gaussian: spikes, two spikes, a constant and a ramp."""
    first, middle, last = (np.eye(1, n, j)[0] for j in (0, n // 2, n - 1))
    vectors = first, last, first + 0.4 * middle, np.ones(n), np.arange(1.0, n + 1)
    return [vector / np.linalg.norm(vector) for vector in vectors]


def transcribed(y, bits, unbiased):
    """For rows that are already rotated, what arrives before it is rotated back."""
    levels, size = np.array(lloyd_max(bits).levels), np.linalg.norm(y, axis=-1, keepdims=True)
    q = levels[abs((y / size * np.sqrt(y.shape[-1]))[..., None] - levels).argmin(axis=-1)]
    agreement = (y * q).sum(axis=-1, keepdims=True)
    return q * (size**2 / agreement if unbiased else agreement / (q * q).sum(-1, keepdims=True))


def matrix_of(n, key):
    rotation, rows = rotation_for(n), np.eye(n)
    rotation.draw(key)
    for row in rows:
        rotation.apply(row, np.zeros(n))
    return rows.T


@pytest.mark.parametrize(
    ("bits", "positive", "error", "variance"),
    [
        (1, [0.7979], 0.3634, 0.571),
        (2, [0.4528, 1.5104], 0.1175, 0.133),
        (3, [0.2451, 0.7560, 1.3439, 2.1519], 0.0346, 0.036),
    ],
)
def test_the_levels_are_the_published_ones(bits, positive, error, variance):
    assert lloyd_max(bits).levels[len(positive) :] == pytest.approx(positive, abs=5e-5)
    least, fair = (QUANTIZERS.validate(rotated(bits, flag), None) for flag in (False, True))
    assert (least.distortion(99), least.variance(99)) == pytest.approx((error, 0), abs=1e-4)
    assert fair.distortion(99) == fair.variance(99) == pytest.approx(variance, abs=5e-4)


@pytest.mark.parametrize("bits", BITS)
def test_each_level_is_the_mean_of_its_cell(bits):
    """For a log-concave density, only the best levels are."""
    levels, (nodes, weights) = np.array(lloyd_max(bits).levels), np.polynomial.legendre.leggauss(60)
    edges = np.r_[-12, (levels[:-1] + levels[1:]) / 2, 12][:, None]
    x = edges[:-1] + np.diff(edges, axis=0) * (nodes + 1) / 2
    mass = stats.norm.pdf(x) * weights * np.diff(edges, axis=0) / 2
    assert len(levels) == 2**bits
    np.testing.assert_allclose((x * mass).sum(axis=1) / mass.sum(axis=1), levels, atol=2e-7)
    assert ((x - levels[:, None]) ** 2 * mass).sum() == pytest.approx(lloyd_max(bits).error, 1e-4)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 32, 33, 127, 129])
def test_the_rotation_is_orthogonal(n):
    matrix = matrix_of(n, 3)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(n), atol=1e-14)


@BOTH
@pytest.mark.parametrize("n", [1, 2, 3, 31, 123])
def test_what_arrives_follows_the_formula(n, unbiased):
    x, matrix = np.random.default_rng(n).standard_cauchy(n), matrix_of(n, 11)
    for bits in BITS:
        received, wire = x.copy(), Wire(key=11)
        QUANTIZERS.validate(rotated(bits, unbiased), None).build(n).code(received, x[:0], wire)
        expected = matrix.T @ transcribed(matrix @ x, bits, unbiased)
        assert np.linalg.norm(received - expected) <= 2.0**-20 * np.linalg.norm(expected)
        assert wire.position == bits * n + 32


@pytest.mark.compiled
@pytest.mark.parametrize("n", [1, 129, 100_003])
def test_a_receiver_needs_only_the_bits(n):
    x = np.random.default_rng(0).normal(size=n)
    text, decoded = packed(rotated(5), x)
    assert (len(text), decoded.tobytes()) == (5 * n + 32, through(rotated(5), x)[0].tobytes())


@pytest.mark.compiled
@pytest.mark.parametrize("n", [2, 3, 4, 7, 16, 33, 123, 127, 128, 129, 1000])
@pytest.mark.parametrize("bits", [1, 3])
@pytest.mark.slow
def test_any_vector_has_the_error_of_a_uniform_rotation_and_no_bias(n, bits):
    """A uniform rotation takes any unit vector to a normalized Gaussian one."""
    count, link = min(1500, 200_000 // n), rotated(bits, True)
    y = np.random.default_rng(0).normal(size=(count, n))
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    ideal = ((transcribed(y, bits, True) - y) ** 2).sum(axis=1)
    for x in awkward(n):
        errors = stream_of(link, [x] * count)[0] - x
        squares = (errors**2).sum(axis=1)
        doubt = 4.5 * np.sqrt((squares.var() + ideal.var()) / count)
        assert abs(squares.mean() - ideal.mean()) <= doubt
        assert squares.mean() <= QUANTIZERS.validate(link, None).variance(n) + doubt
        bias = (errors.mean(axis=0) ** 2).sum()
        assert bias <= squares.mean() / count * stats.chi2.isf(1e-6, n - 1) / (n - 1)


@pytest.mark.compiled
@pytest.mark.parametrize("n", [2**16 - 1, 2**16, 2**16 + 1])
def test_long_vectors_have_the_gaussian_error(n):
    for x, bits in zip(awkward(n), (1, 2, 3, 4, 5), strict=True):
        error = ((through(rotated(bits), x)[0] - x) ** 2).sum()
        assert error == pytest.approx(lloyd_max(bits).error, rel=0.05)


@pytest.mark.parametrize("n", [2, 3, 9])
def test_the_least_error_is_a_projection(n):
    x = awkward(n)[2]
    received = stream_of(rotated(1), [x] * 50)[0]
    np.testing.assert_allclose(((x - received) * received).sum(axis=1), 0, atol=1e-6)
    assert len(np.unique(received, axis=0)) == 50, "each message has a rotation of its own"


@BOTH
def test_tiny_huge_and_broken_vectors(unbiased):
    link, x = rotated(2, unbiased), np.array([0.3, -1.7, 0.0, 2.26, -0.04])
    for unit in (2.0**-1000, 2.0**1000):
        np.testing.assert_allclose(through(link, x * unit)[0] / unit, through(link, x)[0], 1e-12)
    assert through(link, 0 * x)[0].tobytes() == bytes(40)
    assert abs(through(link, x * 5e-324)[0]).max() < 1e-310
    for broken in (np.nan, np.inf):
        assert not np.isfinite(through(link, np.append(x, broken))[0]).any()


@pytest.mark.parametrize("bits", [0, 9])
def test_bits_run_from_one_to_eight(bits):
    scenario = {"problem": {"kind": "regression"}, "uplink": rotated(bits)}
    assert refusal(scenario).key == "uplink.bits"


@pytest.mark.slow
def test_diana_reaches_the_optimum_on_one_bit():
    result = netopt.run(
        {
            "problem": {"kind": "regression", "loss": "squared", "rows": 40, "dimension": 5},
            "network": {"kind": "star", "nodes": 4},
            "method": {"kind": "diana"},
            "uplink": rotated(1, True),
            "step": {"kind": "constant", "size": 0.005},
            "run": {"rounds": 400, "target_relative_gap": 1e-9},
        }
    )
    assert result.status == "target_reached"
    assert result.bits_up == result.rounds * 4 * (5 + 32)
