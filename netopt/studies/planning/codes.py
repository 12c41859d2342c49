"""The quantizers that a plan tries on a link."""

from collections.abc import Iterator
from typing import Any

from netopt.quantizers import QuantizerSettings
from netopt.studies.planning.design import code

LEVELS = [2.0**power for power in range(-16, 41)]
_WIDTHS = range(2, 25)


def floats() -> list[QuantizerSettings]:
    return [code("float16"), code("float32")]


def grids() -> list[QuantizerSettings]:
    """Uniform grids of all scales, the coarsest first, so that it wins a tie."""
    return [code("uniform", level=level) for level in LEVELS[::4]]


def widths(given: Any) -> list[QuantizerSettings]:
    """A grid with each fixed width, which for large numbers is shorter than a variable one."""
    fixed = [given.model_copy(update={"bits": bits}) for bits in _WIDTHS]
    return fixed if given.kind == "uniform" else []


def scale_free(dimension: int) -> list[QuantizerSettings]:
    """A few settings of each quantizer that finds the scale of its vectors by itself."""
    found = [code("rotated", bits=bits) for bits in (1, 2, 3, 4, 6)]
    found += [code("rotated", bits=bits, unbiased=True) for bits in (4, 8)]
    found += [code("differential", bits=bits) for bits in (3, 4, 6, 8)]
    found += [code("qsgd", levels=levels, code="elias") for levels in (3, 15)]
    found += [code("rotated", feedback=True), code("sign", feedback=True), code("natural")]
    for k in {dimension // 32, dimension // 8} - {0}:
        found += [code("top-k", k=k, feedback=feedback) for feedback in (False, True)]
    return found


def near(given: Any, dimension: int, any_kind: bool) -> Iterator[QuantizerSettings]:
    """The quantizers that differ from this one by a little."""
    for key, values in _nearby_keys(given, dimension, any_kind).items():
        for value in values:
            yield given.model_copy(update={key: value})
    if any_kind and given.kind in ("uniform", "stochastic", "dither"):
        for kind in ("uniform", "stochastic", "dither"):
            yield code(kind, **given.model_dump(exclude={"kind"}))


def _nearby_keys(given: Any, dimension: int, any_kind: bool) -> dict[str, list[Any]]:
    def within(values: list[float], low: float, high: float) -> list[float]:
        return [value for value in values if low <= value <= high]

    keys: dict[str, list[Any]] = {}
    match given.kind:
        case "uniform" | "stochastic" | "dither":
            levels = [given.level * factor for factor in (1 / 8, 1 / 4, 1 / 2, 2, 4)]
            keys = {"level": within(levels, LEVELS[0], LEVELS[-1]), "bits": [None, "fit"]}
        case "rotated":
            bits = within([given.bits - 1, given.bits + 1], 1, 8)
            keys = {"bits": bits, "unbiased": [not given.unbiased]}
        case "differential":
            bits = within([given.bits - 1, given.bits + 1, given.bits + 4], 2, 16)
            keys = {"bits": bits, "range": [given.range * 8.0**k for k in (-1, 1, 2)]}
        case "qsgd":
            levels = within([given.levels // 2, 2 * given.levels + 1], 1, 1023)
            keys = {"levels": levels, "code": ["fixed", "elias"]}
        case "top-k":
            keys = {"k": within([given.k // 2, 2 * given.k], 1, dimension)}
    if any_kind and given.kind not in ("exact", "float16", "float32"):
        keys["feedback"] = [not given.feedback]
    return keys
