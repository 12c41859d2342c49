"""Scenarios that between them use every quantizer, on both links, and every part of the model."""

import networkx as nx
from cases import CASES, FUSION, case, incremental, regression
from helpers import box, constant, uniform

_ARROWS = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (3, 4), (4, 5), (5, 1), (2, 5), (5, 0)])
ONE_WAY = {"kind": "graph", "graph": _ARROWS, "center": 0}
ZOOM, TOP = {"kind": "differential"}, {"kind": "top-k", "k": 1, "feedback": True}
DITHER, QSGD = {"kind": "dither", "level": 32}, {"kind": "qsgd", "feedback": True}
ELIAS = {"kind": "qsgd", "code": "elias"}
LOSSY = {"delivery": 0.8, "retries": 1, "latency": 0.01, "jitter": 0.004, "bandwidth": 9600}
FAILING = {"failures": [{"node": 4, "after": 3, "until": 9}]}


def encode(x, write, generator):
    for value in x + generator.uniform(-0.5, 0.5, len(x)):
        write(min(max(round(value), -1), 1) + 1, 2)


def decode(read, n, generator):
    return [read(2) - 1 for _ in range(n)] - generator.uniform(-0.5, 0.5, n)


TERNARY = encode, decode


def fitting(method=FUSION, **tables):
    return case(regression("squared"), method, constant(0.004), box(3), rounds=12, **tables)


def briefly(name, **tables):
    return CASES[name] | {"run": CASES[name]["run"] | {"rounds": 12}} | tables


MODELLED = {
    "zooming": fitting(uplink=ZOOM | {"feedback": True}, downlink=ZOOM),
    "feedback, in turns": fitting(incremental("random"), uplink=TOP, downlink=ZOOM),
    "own quantizer": fitting(
        uplink={"kind": "python", "functions": TERNARY, "feedback": True},
        downlink={"kind": "float16"},
    ),
    "lossy": fitting(
        uplink=TOP,
        downlink=ZOOM,
        links=LOSSY | {"burst": 3, "missing": "last", "multicast": True, "header_bits": 40},
        nodes=FAILING | {"duty": 0.8, "sample": 5},
        energy={"battery": 4e-4},
    ),
    "lossy, in turns": fitting(
        incremental("shuffle"), uplink=ZOOM, downlink=QSGD, links=LOSSY | {"missing": "rescale"}
    ),
    "lossy token": briefly(
        "token-cyclic",
        network=ONE_WAY,
        uplink=DITHER,
        downlink={"kind": "stochastic", "level": 64, "bits": 6},
        links={"delivery": 0.8},
    ),
    "lossy maximum": briefly(
        "quasi-max", uplink={"kind": "natural"}, links={"delivery": 0.6, "missing": "last"}
    ),
    "lossy ratio": briefly("lattice-ratio", uplink={"kind": "float32"}, links={"delivery": 0.7}),
    "lossy poll": fitting(
        {"kind": "primal-dual"}, uplink={"kind": "sign", "feedback": True}, links=LOSSY
    )
    | {"constraint": {"kind": "halfspace", "normal": [1.0, -2.0, 0.5], "offset": 0.1}},
    "lossy diana": fitting({"kind": "diana"}, uplink={"kind": "qsgd"}, links=LOSSY, nodes=FAILING),
    "summing": fitting(
        uplink=ZOOM, links=LOSSY | {"summing": True, "missing": "rescale"}, nodes=FAILING
    ),
    "asynchronous": fitting(
        incremental("random", asynchronous=True, staleness=6),
        uplink={"kind": "random-k", "k": 2, "feedback": True},
        downlink=uniform(256),
        links=LOSSY,
        nodes=FAILING,
    ),
    "lossy peers": fitting(
        {"kind": "tracking"}, uplink=ZOOM, links=LOSSY, nodes=FAILING | {"duty": 0.9}
    ),
    "rotated": fitting(
        uplink={"kind": "rotated", "bits": 1, "unbiased": True},
        downlink={"kind": "rotated", "bits": 5, "feedback": True},
    ),
    "elias": fitting(uplink=ELIAS | {"levels": 2}, downlink=ELIAS | {"levels": 40}),
    "changing graph": fitting(
        {"kind": "tracking"},
        uplink=ZOOM,
        links=LOSSY | {"schedule": 2, "availability": 0.8, "matching": "maximal"},
    ),
    "changing arrows": fitting({"kind": "push"}, network=ONE_WAY, links={"availability": 0.6}),
}
