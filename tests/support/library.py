"""One table of all methods: a problem that each solves, and one that it must refuse."""

from typing import NamedTuple

import numpy as np
from cases import BALL, BEARINGS, CASES, NOISY, max_affine, regression
from helpers import absolute, box, constant, own, uniform
from modelled import MODELLED, ONE_WAY
from plugins import PLUGGED
from radios import over_radio


class Entry(NamedTuple):
    scenario: dict
    refused: dict
    remedy: str
    accuracy: float = 1e-3
    """For the gap and any violation, as a fraction of max(1, |optimum|)."""


def solving(problem, method, rounds=3000, **tables):
    return {
        "seed": 3,
        "problem": problem,
        "network": {"kind": "grid", "nodes": 8, "center": 1},
        "uplink": uniform(2**16),
        "downlink": uniform(2**20),
        "method": method if isinstance(method, dict) else {"kind": method},
        "run": {"rounds": rounds},
        **tables,
    }


FIT = regression("absolute")
FACES = {
    "kind": "polyhedron",
    "matrix": np.random.default_rng(0).standard_normal((11, 3)).tolist(),
    "limits": 0.4,
}
ELLIPSOIDS = {
    "kind": "quadratic",
    "hessians": [np.diag([40.0, 20, 80]).tolist(), (20 * np.eye(3)).tolist()],
    "slopes": [[0, 0, 0], [4, 0, 2]],
    "offsets": [-2, -1.6],
}
SLABS = {"kind": "feasibility", "sets": 20, "dimension": 3, "scatter": 3.0, "disturbance": 0.3}
SAMPLER = {"kind": "robust", "sampler": "rank-one"}
NUCLEAR = {"kind": "nuclear", "rows": 5, "columns": 6, "rank": 1, "measurements": 20}
ON_DEMAND = {"uplink": uniform(1, "fit"), "downlink": uniform(3)}
EXACT = {"uplink": {}, "downlink": {}}
SHRINKING = {"kind": "diminishing", "size": 0.2, "decay": 0.2}
QUASI_CONVEX, A_MAXIMUM = {"problem": BEARINGS}, {"problem": max_affine("max")}
LOGISTIC = {"kind": "regression", "loss": "logistic", "rows": 45, "dimension": 4, "l2": 0.5}
LASSO = LOGISTIC | {"loss": "squared", "l1": 30.0, "intercept": True}
SOFTMAX = LOGISTIC | {"loss": "softmax", "classes": 3, "placement": "sorted", "test_share": 0.2}
SMALL_BALL, KINKED = {"kind": "ball", "radius": 1.0}, {"problem": regression("hinge")}
ROTATED, LOSSY = {"kind": "rotated"}, {"delivery": 0.9}
OUTAGE = {"links": LOSSY, "nodes": {"failures": [{"node": 4, "after": 3, "until": 20}]}}


def smooth(problem, method, accuracy=1e-9, **tables):
    refused = A_MAXIMUM if isinstance(method, str) else KINKED  # a maximum has no minibatches
    return Entry(solving(problem, method, **EXACT | tables), refused, '"fusion"', accuracy)


LIBRARY = {
    "fusion": Entry(solving({"kind": "robust"}, "fusion"), QUASI_CONVEX, '"quasi"'),
    "incremental": Entry(solving(FIT, "incremental"), A_MAXIMUM, '"quasi"'),
    "gradient": smooth(LASSO, "gradient", constraint=box(0.5)),
    "gradient, minibatches": smooth(LOGISTIC, {"kind": "gradient", "batch": 2}, 3e-3),
    "nesterov": smooth(LASSO | {"scaling": "standard"}, "nesterov"),
    "diana": smooth(regression("squared"), "diana", step=constant(0.01), uplink={"kind": "qsgd"}),
    "ef21": smooth(LASSO, "ef21", uplink={"kind": "top-k", "k": 1}, downlink=ROTATED, links=LOSSY),
    "lag": smooth(LOGISTIC, "lag", **OUTAGE),
    "fedavg": smooth(LOGISTIC, {"kind": "fedavg", "batch": 3, "local_steps": 3}, 3e-3, links=LOSSY),
    "scaffnew": smooth(LASSO, "scaffnew", uplink=ROTATED),
    "admm": smooth(LOGISTIC, "admm", uplink={"kind": "qsgd"}, constraint=SMALL_BALL, **OUTAGE),
    "lbfgs": smooth(LOGISTIC, "lbfgs", uplink=ROTATED, downlink=ROTATED),
    "lbfgs, softmax": smooth(SOFTMAX, "lbfgs", uplink=ROTATED),
    "lbfgs, lossy": smooth(LOGISTIC, "lbfgs", uplink=ROTATED, downlink=ROTATED, **OUTAGE),
    "quasi": Entry(
        solving({"kind": "classic", "name": "cb2"}, "quasi"),
        {"problem": own(absolute(), convex=False)},
        "incremental",
    ),
    "bundle": Entry(
        solving(FIT, {"kind": "bundle", "precision": "on-demand"}, constraint=BALL, **ON_DEMAND),
        QUASI_CONVEX,
        '"quasi"',
        1e-7,
    ),
    "random-projection": Entry(
        solving(FIT, {"kind": "random-projection", "corrections": 3}, 30_000, constraint=FACES),
        {"problem": FIT, "constraint": box(1)},
        "polyhedron",
    ),
    "random-projection, sampled": Entry(
        solving(SAMPLER, "random-projection", 30_000), QUASI_CONVEX, '"quasi"', 0.1
    ),
    "feasibility": Entry(
        solving(SLABS, {"kind": "feasibility", "batch": 5}), {"problem": FIT}, '"fusion"'
    ),
    "feasibility, parallel": Entry(
        solving(
            {"kind": "deconvolution", "samples": 12, "disturbed": False},
            "feasibility",
            step={"kind": "backoff"},
            **EXACT,
        ),
        {"problem": FIT},
        '"fusion"',
    ),
    "sampling": Entry(
        solving(NUCLEAR, {"kind": "sampling", "samples": 2}), QUASI_CONVEX, '"quasi"'
    ),
    "sampling, restricted": Entry(
        solving(
            {"kind": "max-quadratic", "dimension": 6},
            {"kind": "sampling", "samples": 3, "restricted": True},
        ),
        QUASI_CONVEX,
        '"quasi"',
    ),
    "dual": Entry(
        solving({"kind": "utility"}, "dual", 30_000, step=constant(0.2)),
        {"problem": FIT},
        "utility",
    ),
    "dual, sampled": Entry(
        solving({"kind": "assignment", "jobs": 60}, {"kind": "dual", "samples": 2}, 30_000),
        {"problem": {"kind": "binary"}},
        "assignment",
        1e-2,
    ),
    "primal-dual": Entry(
        solving(FIT, "primal-dual", 30_000, constraint=ELLIPSOIDS),
        {"problem": SAMPLER},
        '"random-projection"',
    ),
    "mirror": Entry(
        solving(max_affine("sum"), "mirror", constraint={"kind": "simplex", "total": 2}),
        {"problem": FIT},
        "simplex",
    ),
    "interior": Entry(
        solving({"kind": "assignment", "jobs": 60}, "interior"), {"problem": FIT}, "orthant"
    ),
    "averaged": Entry(solving(FIT, "averaged", constraint=box(0.5)), QUASI_CONVEX, '"quasi"'),
    "sharp": Entry(
        solving({"kind": "binary", "variables": 7}, "sharp", **EXACT),
        {"problem": {"kind": "assignment"}},
        '"binary"',
        1e-12,
    ),
    "distributed": Entry(
        solving(FIT, "distributed", step=SHRINKING, downlink={}), A_MAXIMUM, '"fusion"', 3e-3
    ),
    "choco": Entry(
        solving(
            FIT, "choco", 10_000, step=SHRINKING, uplink={"kind": "top-k", "k": 1}, downlink={}
        ),
        QUASI_CONVEX,
        '"quasi"',
        3e-3,
    ),
    "tracking": Entry(
        solving(regression("squared"), "tracking", step=constant(0.01), **EXACT),
        A_MAXIMUM,
        '"fusion"',
        1e-9,
    ),
    "nids": smooth(LASSO, "nids", **OUTAGE),
    "push": Entry(
        solving(FIT, "push", step=SHRINKING, network=ONE_WAY, downlink={}),
        A_MAXIMUM,
        '"fusion"',
        3e-3,
    ),
}


def briefly(scenario):
    return scenario | {"run": {"rounds": 25, "reference": False}}


def scaled(name, scaling, **tables):
    scenario = (CASES | MODELLED)[name]
    return scenario | {"problem": scenario["problem"] | {"scaling": scaling}} | tables


SCALED = {
    "whitened, in a ball": scaled("fusion-saturating", "whiten", uplink=uniform(64)),
    "whitened, in a box": scaled("shuffle", "whiten", step=constant(0.02)),
    "standardized, lossy": scaled("summing", "standard"),
    "whitened peers": scaled("lossy peers", "whiten"),
    "averaged": CASES["cyclic"] | {"method": {"answer": "average"}, "run": {"rounds": 70}},
}


def on_radio(name, **radio):
    return over_radio((MODELLED | SCALED)[name], radio) | {"run": {"rounds": 12, "period": 0.2}}


RADIO = {
    "radio": on_radio("lossy", listen="round", battery=0.02),
    "radio, summing": on_radio("standardized, lossy", spread=0.01),
    "tsch": on_radio("lossy", kind="tsch", battery=0.02),
    "lora": on_radio("lossy", kind="lora", retries=1, spread=5.0),
    "radio peers": on_radio("lossy peers"),
    "radio, asynchronous": over_radio(MODELLED["asynchronous"], {}),
}


def following(problem, method, rounds_per_update, **tables):
    return {
        "seed": 2,
        "problem": problem | {"updates": 8},
        "network": {"kind": "geometric", "nodes": 8},
        "uplink": uniform(64),
        "method": {"kind": method},
        "run": {"rounds_per_update": rounds_per_update},
        **tables,
    }


MOVING = {"kind": "ranges", "speed": 2.0}
TRACKING = {
    "tracked source": following(MOVING, "fusion", 3),
    "tracked source, incremental": following(MOVING | {"loss": "absolute"}, "incremental", 2),
    "tracked power": following(MOVING | {"kind": "signal-strength"}, "gradient", 3),
    "tracked field": following({"kind": "field", "interval": 900}, "lbfgs", 4, uplink=ROTATED),
    "tracked field, radio": following(
        {"kind": "field"}, "ef21", 2, radio={"kind": "802.15.4", "listen": "round"}
    ),
}

EVERY_CASE = (
    CASES
    | NOISY
    | MODELLED
    | PLUGGED
    | SCALED
    | RADIO
    | TRACKING
    | {f"method {k}": briefly(entry.scenario) for k, entry in LIBRARY.items()}
)
