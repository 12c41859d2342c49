"""Names for a sweep's axes and cells."""

from collections.abc import Mapping, Sequence
from typing import Any


def axis_title(axis: str) -> str:
    """A swept key in plain words: "uplink.level" is "Uplink level"."""
    words = axis.removeprefix("run.").removesuffix(".kind").replace(".", " ").replace("_", " ")
    return "Setting" if axis == "variant" else words[:1].upper() + words[1:]


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def cell_label(cell: Mapping[str, Any], axes: Sequence[str]) -> str:
    """A cell's values on some axes. Names stand alone, and numbers and flags follow their key."""

    def part(axis: str) -> str:
        text = value_text(cell[axis])
        named = isinstance(cell[axis], str) and text not in ("true", "false") and text[:1] != "["
        return text if named or axis == "variant" else f"{axis_title(axis).lower()} {text}"

    return ", ".join(map(part, axes))


def losses_text(cell: Mapping[str, Any]) -> str:
    """How many of a cell's repeats diverged or failed, if any did."""
    return ", ".join(
        f"{cell[fate]} of {cell['repeats']} {fate}" if cell["repeats"] > 1 else fate
        for fate in ("diverged", "failed")
        if cell[fate]
    )
