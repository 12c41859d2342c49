"""Times, energies and shares as text, in the unit that suits their size."""

from netopt.core.errors import percent

DAY = 86_400.0
_YEAR = 365.25 * DAY
_TIMES = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "hours": 3600.0, "days": DAY}
_PREFIXES = {"n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}


def figure_text(value: float) -> str:
    """Three significant digits, or all those before the point."""
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def error_text(error: float, unit: str) -> str:
    return f"{figure_text(error)} {unit}".rstrip()


def share_text(share: float) -> str:
    """A percentage that reads 100% only if nothing is left over."""
    return f"{min(share, 0.9999):.2%}" if 0.999 < share < 1 else percent(share)


def time_unit(seconds: float) -> tuple[str, float]:
    """A unit, and the seconds in it. Minutes, hours and days start from two of them."""
    fitting = [(n, size) for n, size in _TIMES.items() if seconds >= size * (1 + (size > 1))]
    return fitting[-1] if fitting else ("µs", 1e-6) if seconds else ("s", 1.0)


def metric_unit(value: float, unit: str) -> tuple[str, float]:
    """The unit with a prefix, and how many of the plain unit that is."""
    fitting = [(p + unit, size) for p, size in _PREFIXES.items() if value >= size]
    return fitting[-1] if fitting else (unit, 1.0)


def time_text(seconds: float) -> str:
    name, size = time_unit(seconds)
    return f"{figure_text(seconds / size)} {name}"


def metric_text(value: float, unit: str) -> str:
    name, size = metric_unit(value, unit)
    return f"{figure_text(value / size)} {name}"


def days_text(seconds: float) -> str:
    """A time in days and, if those are very few or many, in another unit too."""
    days = f"{figure_text(seconds / DAY)} days"
    if seconds >= 2 * _YEAR:
        return f"{days} ({figure_text(seconds / _YEAR)} years)"
    return days if seconds >= 2 * DAY else f"{days} ({time_text(seconds)})"
