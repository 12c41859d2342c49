import numpy as np
import pytest
import transcription
from codes import coder, stream_of, through
from helpers import absolute, assert_same_bits, constant, own, refusal, uniform
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from modelled import TERNARY

import netopt
from netopt.jit import interpreted
from netopt.quantizers import QUANTIZERS
from netopt.quantizers.coder import Serial
from netopt.quantizers.stream import BitStream, Payload
from netopt.quantizers.wire import Reader, Writer

GRIDS = [
    {"kind": "exact"},
    *map(uniform, (0.25, 1, 10, 4096)),
    uniform(16, 2),
    uniform(8, "fit"),
    uniform(3, 9),
    uniform(2**20, 52),
]
OTHERS = {
    "stochastic": {"level": 4},
    "dither": {"level": 4},
    "qsgd": {"levels": 3},
    "sign": {},
    "top-k": {"k": 2},
    "random-k": {"k": 2},
    "natural": {},
    "float16": {},
    "float32": {},
    "differential": {"bits": 3},
    "python": {"functions": TERNARY},
    "rotated": {"bits": 3},
}
LINK = {kind: {"kind": kind, **keys} for kind, keys in OTHERS.items()}
WRAPPED = [link | {"feedback": True} for link in (uniform(4, 5), *LINK.values())]
VARIANTS = [
    {"kind": "qsgd", "levels": 1, "code": "elias"},
    {"kind": "qsgd", "levels": 2**30, "code": "elias", "feedback": True},
    {"kind": "rotated", "bits": 8, "unbiased": True},
]
ANY = st.floats() | st.floats(-9, 9) | st.floats(2.0**38, 2.0**66)
SAFE = st.floats(-1e300, 1e300) | st.floats(-9, 9) | st.floats(-1e-300, 1e-300)
X = np.array([0.3, -1.7, 0.0, 2.26, -0.04])


def each(links):
    return pytest.mark.parametrize("link", links, ids=lambda link: str(link)[:70].split("(<")[0])


def vectors(elements):
    return arrays(float, st.integers(2, 12), elements=elements)


def test_every_quantizer_is_tested():
    assert {link["kind"] for link in GRIDS} | LINK.keys() == QUANTIZERS.parts.keys()


@each([*GRIDS, *LINK.values(), *WRAPPED, *VARIANTS])
@settings(max_examples=40)
@given(
    st.lists(ANY, min_size=15, max_size=15), st.integers(2, 5), st.integers(0, 9), st.integers(0, 7)
)
def test_what_is_counted_and_received_is_what_is_packed(link, numbers, n, offset, arrivals):
    """Over three messages, some of them lost, to a receiver that has nothing but the bits."""
    messages = np.reshape(numbers, (3, 5))[:, :n].copy()
    if link["kind"] == "python":
        messages = np.nan_to_num(messages).clip(-9, 9)
    most, serial = QUANTIZERS.validate(link, None).most_bits(n), Serial()
    out, arrived = Writer.holding(offset + most), Reader.holding(most)
    direct, sender, receiver = (coder(link, n, wire, serial) for wire in (None, out, arrived))
    for turn, vector in enumerate(messages):
        serial.number, out.position, received = turn, 0, vector.copy()
        out.write(-1, offset)
        with np.errstate(all="ignore"):
            bits = direct.send(0, received)
            sender.send(0, vector)
        payload = out.since(offset)
        assert (payload.bits, len(payload.data)) == (bits, -(-bits // 8))
        assert bits <= most
        if delivered := bool(arrivals >> turn & 1):
            arrived.load(payload)
            decoded = np.full(n, np.nan)
            assert receiver.send(0, decoded) == bits
            np.testing.assert_array_equal(decoded, received)
            assert (np.signbit(decoded) == np.signbit(received))[~np.isnan(decoded)].all()
        for end in (direct, sender, receiver):
            end.acknowledge(0, delivered)
        common = slice(n * link.get("feedback", 0), None)
        assert sender.memory[:, common].tobytes() == receiver.memory[:, common].tobytes()
    assert direct.saturations() == sender.saturations()


@each(GRIDS)
@given(vectors(st.floats(-1e6, 1e6)))
def test_rounding_and_length_follow_the_formula(link, vector):
    expected, length = transcription.quantize(link, vector)
    received, bits = through(link, vector)
    assert (received.tolist(), bits) == (expected.tolist(), length)


@each([*(link for link in GRIDS if not link.get("bits")), LINK["stochastic"], LINK["dither"]])
@given(vectors(st.floats(allow_nan=False, allow_infinity=False)))
def test_the_error_bound_holds_however_large_the_vector(link, vector):
    error = abs(through(link, vector)[0] - vector) - 2 * np.spacing(np.minimum(abs(vector), 1e300))
    bound = QUANTIZERS.validate(link, None).error_bound(len(vector))
    assert np.linalg.norm(np.maximum(error, 0)) <= bound * (1 + 1e-12)


@pytest.mark.parametrize("kind", ["qsgd", "sign", "top-k", "random-k", "natural"])
@given(vectors(SAFE))
@example(np.zeros(3))
@example(np.array([5e-324, -5e-324, 0]))
@example(np.array([1e300, -1e300, 1e-300]))
def test_relative_errors_and_lengths_are_as_stated(kind, vector):
    received, bits = through(LINK[kind], vector)
    n, unit = len(vector), max(abs(vector).max(), 2.0**-1000)
    x, y, slack = vector / unit, received / unit, 1e-5
    error, size = np.linalg.norm(y - x), np.linalg.norm(x)
    assert (
        bits
        == {
            "qsgd": 32 + 3 * n,
            "sign": 32 + n,
            "top-k": 2 * (32 + int(np.ceil(np.log2(n)))),
            "random-k": 64,
            "natural": 12 * n,
        }[kind]
    )
    assert vector.any() or not received.any()
    if kind == "qsgd":
        assert abs(y - x).max() <= size / 3 + slack
    elif kind == "sign":
        assert error**2 == pytest.approx(size**2 - abs(x).sum() ** 2 / n, abs=slack)
    elif kind == "top-k":
        assert error == pytest.approx(np.linalg.norm(np.sort(abs(x))[:-2]), abs=slack)
        assert error <= np.sqrt(1 - 2 / n) * size + slack
    elif kind == "random-k":
        assert np.count_nonzero(y) <= 2
        assert y[y != 0] == pytest.approx(x[y != 0] * n / 2, abs=slack)
    else:
        assert set(abs(np.frexp(received)[0])) <= {0, 0.5}
        assert (abs(y - x) <= abs(x) + slack).all()


@pytest.mark.parametrize("kind", ["float16", "float32"])
@given(
    vectors(
        SAFE | st.floats(-1e5, 1e5) | st.floats(-1e-4, 1e-4) | st.floats(width=32, allow_nan=False)
    )
)
@example(
    np.array([1 + 2.0**-11, 1 + 3 * 2.0**-11, 2.0**-25, 3 * 2.0**-25, 65519.9, 65520, 2.0**-150])
)
def test_short_floats_are_numpys(kind, vector):
    sender, received, top = coder(LINK[kind], len(vector)), vector.copy(), np.finfo(kind).max
    with np.errstate(over="ignore"):
        expected = vector.astype(kind)
    assert sender.send(0, received) == expected.nbytes * 8
    assert received.tolist() == expected.clip(-top, top).tolist()
    assert sender.saturations() == np.isinf(expected).sum()


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("kind", "least", "most"),
    [
        ("stochastic", 0, 5 / (4 * 16)),
        ("dither", 5 / (12 * 16), 5 / (12 * 16)),
        ("qsgd", 0, min(5 / 9, np.sqrt(5) / 3) * (X @ X)),
        ("random-k", 1.5 * (X @ X), 1.5 * (X @ X)),
        ("natural", 0, X @ X / 8),
    ],
)
def test_unbiased_quantizers_are_unbiased_with_the_stated_variance(kind, least, most):
    errors = stream_of(LINK[kind], [X] * 20_000)[0] - X
    assert (abs(errors.mean(axis=0)) <= 4.5 * errors.std(axis=0) / np.sqrt(len(errors))).all()
    squares = (errors**2).sum(axis=1)
    doubt = 4.5 * squares.std() / np.sqrt(len(errors))
    assert least - doubt <= squares.mean() <= most + doubt
    assert squares.mean() > 0


@pytest.mark.parametrize(
    ("kind", "worst"),
    [
        ("sign", np.eye(5)[0]),
        ("top-k", np.ones(5)),
        ("random-k", X),
        ("natural", np.full(5, 4 / 3)),
        ("float16", np.full(5, 1 + 2.0**-11)),
        ("float32", np.full(5, 1 + 2.0**-24)),
    ],
)
def test_the_distortion_is_that_of_the_worst_vector(kind, worst):
    errors = ((stream_of(LINK[kind], [worst] * 500)[0] - worst) ** 2).sum(axis=1) / (worst @ worst)
    stated = QUANTIZERS.validate(LINK[kind], None).distortion(5)
    assert abs(errors.mean() - stated) <= 1e-3 * stated + 4.5 * errors.std() / np.sqrt(500)


@each([*GRIDS[:2], *(LINK[kind] for kind in ("stochastic", "dither", "differential", "python"))])
def test_an_error_that_is_not_relative_has_no_distortion(link):
    assert QUANTIZERS.validate(link, None).distortion(5) == 0


@each([link for link in WRAPPED if link["kind"] != "python"])
def test_feedback_sends_in_the_end_all_that_it_was_given(link):
    messages = X + np.random.default_rng(0).uniform(-0.5, 0.5, (400, 5))
    owed = np.cumsum(messages - stream_of(link, messages)[0], axis=0)
    assert 0 < abs(owed).max() < 0.15 * abs(messages.sum(axis=0)).max()
    assert abs(owed[200:]).mean() < 2 * abs(owed[:200]).mean(), "what is owed must not grow"


@pytest.mark.parametrize("bits", [3, 6])
@given(vectors(SAFE))
@example(np.zeros(2))
def test_the_zooming_error_is_as_stated(bits, vector):
    unit = abs(vector).max() or 1.0
    link = {"kind": "differential", "bits": bits, "range": min(max(unit / 500, 1e-290), 1e280)}
    sender = coder(link, len(vector))
    for _ in range(12):
        (*last, step), received = sender.memory[1].copy(), vector.copy()
        assert sender.send(0, received) == bits * len(vector)
        sender.acknowledge(0, True)
        beyond = np.maximum(abs(vector - last) - (2 ** (bits - 1) - 1) * step, step / 2)
        assert (
            abs(received - vector) <= np.minimum(beyond, abs(vector - last)) + 1e-15 * unit
        ).all()


@pytest.mark.parametrize("bits", [3, 6])
@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_zooming_finds_a_vector_of_any_size(bits, size):
    received = stream_of({"kind": "differential", "bits": bits}, [size * X] * 250)[0]
    assert abs(received[-1] - size * X).max() <= 1e-14 * size


@each([*GRIDS, *(link for link in (*LINK.values(), *WRAPPED) if link["kind"] != "python")])
def test_zeros_stay_zeros(link):
    assert through(link, np.zeros(3))[0].tolist() == [0, 0, 0]


def test_a_quantizer_from_a_file(tmp_path):
    (tmp_path / "sign.py").write_text(
        "def build():\n"
        "    return (lambda x, write, _: write(x[0] > 0, 1), lambda read, n, _: [read(1) - 0.5])\n"
    )
    uplink = {"kind": "python", "factory": f"{tmp_path}/sign.py:build"}
    scenario = {"problem": own(absolute(9.0)), "step": {"kind": "constant", "size": 1}}
    result = netopt.run(scenario | {"uplink": uplink}, {"run.rounds": 4})
    assert (result.final_point.tolist(), result.bits_up) == ([2.0], 4)


@pytest.mark.parametrize(
    ("encode", "decode", "cause"),
    [
        (lambda x, write, _: write(4, 2), lambda read, n, _: [read(2)], "4 is not a whole number"),
        (
            lambda x, write, _: write(1, 2),
            lambda read, n, _: [read(1)],
            "wrote 2 bits, but decode read 1",
        ),
        (lambda x, write, _: write(1, 2), lambda read, n, _: [read(2), 0], "must return 1 numbers"),
        (lambda x, write, _: [write(0, 63) for _ in range(99)], print, "Raise longest"),
        (lambda x, write, _: 1 / 0, print, "ZeroDivisionError"),
    ],
)
def test_a_faulty_quantizer_is_reported(encode, decode, cause):
    with pytest.raises(netopt.RunError, match=cause):
        netopt.run(
            {
                "problem": own(absolute()),
                "uplink": {"kind": "python", "functions": (encode, decode)},
            }
        )


def test_k_cannot_exceed_the_dimension():
    assert refusal({"problem": own(absolute()), "uplink": LINK["top-k"]}).key == "uplink.k"


def test_the_code_is_signed_exp_golomb():
    stream = BitStream.holding(64)
    QUANTIZERS.validate(uniform(1), None).build(5).encode(np.array([0.0, 1, -1, 2, -3]), stream)
    written = "".join(f"{byte:08b}" for byte in stream.since(0).data)
    assert written == "1 010 011 00100 00111 0000000".replace(" ", "")


def test_saturation_is_counted():
    quantizer, vector = (
        QUANTIZERS.validate(uniform(2, 4), None).build(5),
        np.array([3.5, 3.8, -4.2, -4.3, 99]),
    )
    quantizer.transmit(vector)
    assert (vector.tolist(), quantizer.saturations) == ([3.5, 3.5, -4, -4, 3.5], 3)


@given(st.lists(st.text("01", max_size=150), max_size=5))
def test_payloads_join_without_padding(pieces):
    def payload(bits):
        return Payload(np.packbits(np.array(list(bits), dtype=np.uint8)).tobytes(), len(bits))

    stream = BitStream.holding(750)
    stream.position = stream.load(*map(payload, pieces))
    assert stream.since(0) == payload("".join(pieces))


@given(arrays(float, st.integers(2, 70), elements=st.integers(-4, 4), fill=st.nothing()), st.data())
def test_top_k_keeps_the_first_of_equals_in_short_and_long_vectors(vector, data):
    k, expected = data.draw(st.integers(1, len(vector))), np.zeros(len(vector))
    kept = np.argsort(-abs(vector), kind="stable")[:k]
    expected[kept] = vector[kept]
    assert through({"kind": "top-k", "k": k}, vector)[0].tolist() == expected.tolist()


@pytest.mark.compiled
@pytest.mark.parametrize(
    ("link", "dimension"),
    [
        pytest.param(link, n, marks=[] if (link, n) == (WRAPPED[5], 10) else [pytest.mark.long])
        for link in [*GRIDS[:2], *GRIDS[5:8], *LINK.values(), *WRAPPED, *VARIANTS]
        for n in (10, 37)
    ],
    ids=lambda value: str(value)[:70].split("(<")[0],
)
def test_vectorized_loops_give_the_interpreted_bits(link, dimension):
    scenario = {
        "problem": {"kind": "regression", "rows": 30, "dimension": dimension},
        "uplink": link,
        "downlink": link,
        "links": {"delivery": 0.8, "retries": 1},
        "step": constant(0.01),
        "run": {"rounds": 40, "reference": False},
    }
    compiled = netopt.run(scenario)
    with interpreted():
        assert_same_bits(compiled, netopt.run(scenario))
