"""Reading a table's times, from numbers or dates, as seconds."""

import re
from typing import Literal

import numpy as np
import polars as pl

from netopt.core.arrays import Vector, floats
from netopt.core.errors import ScenarioError, warn
from netopt.files.columns import Table
from netopt.files.faults import fault

TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_CLOCKS = ("%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p")
_ZONED = ("%H:%M:%S%.f%#z", "%H:%M%#z")
# Each is one way to understand a date, so two that both fit are an ambiguity.
_DATES = {
    "%Y-%m-%d": r"^\d{4}",
    "%d-%m-%Y": r"^\d\d?-\d\d?-\d{4}",
    "%m-%d-%Y": r"^\d\d?-\d\d?-\d{4}",
    "%d-%b-%Y": r"^\d\d?-\pL+-\d{4}",
    "": r"^\d\d?:",
}
_LATEST_UNIX_SECONDS = 1e11
_SPREADSHEET_DAYS = 29_000, 55_000  # from 1979 to 2050
_NAMES_A_UNIT = re.compile(
    r"(?<![a-z])([mnuµ]s|(milli|micro|nano)\w*|min(ute)?s?|h(ou)?rs?|h|days?)(?![a-z])",
    re.IGNORECASE,
)


def seconds_in(table: Table, columns: list[int], form: str | None, unit: TimeUnit | None) -> Vector:
    """Each row's time, or NaN if it has none. Dates count from 1970, and are in UTC unless they
    name a zone. Several columns are the parts of a date."""
    if not columns:
        raise ScenarioError("is empty. Name the column of times.", "time")
    if form is None and len(columns) == 1 and table.holds_numbers(columns[0]):
        return _of_numbers(table, columns[0], unit)
    if unit is not None:
        raise ScenarioError("has no effect on dates. Remove it.", "time_unit")
    present = np.all([table.present(column).to_numpy() for column in columns], axis=0)
    text = table.text(columns[0])
    for column in columns[1:]:
        text = text + " " + table.text(column)
    found = _detected(table, text, present) if form is None else _parsed(text, form)
    if (bad := np.isnan(found) & present).any():
        advice = "does not fit time_format." if form else "is no date or time that is known."
        raise table.fault_at(
            int(bad.argmax()),
            columns[0],
            f'{advice} Correct it, or set time_format as in "%d/%m/%Y %H:%M:%S".',
            "time",
        )
    return found


def _of_numbers(table: Table, column: int, unit: TimeUnit | None) -> Vector:
    times, name = table.numbers(column), table.names[column]
    if (
        unit is None
        and np.nanmin(times) > 1e5
        and table.times_among([column]) == {column: "calendar"}
    ):
        raise fault(
            table.path,
            f'its column "{name}" looks like dates. Set time_format, as in "%Y%m%d", or else '
            'time_unit = "s".',
            key="time",
        )
    if unit is None and (likely := _other_unit(name, times[~np.isnan(times)])):
        warn(
            f'{table.path.name}: the times in "{name}" are taken as seconds, though they could be '
            f"{likely}. problem.time_unit chooses."
        )
    factor = _SECONDS[unit or "s"]
    return times * factor if factor >= 1 else times / round(1 / factor)


def _other_unit(name: str, times: Vector) -> str | None:
    if _NAMES_A_UNIT.search(name):
        return "in the unit that it names"
    if times.min() > _LATEST_UNIX_SECONDS:
        return "in a finer unit"
    steps = np.diff(np.unique(times))
    dated = "date" in name.casefold() or (len(steps) > 0 and np.median(steps) < 0.05)
    first, last = _SPREADSHEET_DAYS
    return "a spreadsheet's days" if dated and first < times.min() <= times.max() < last else None


def _parsed(text: pl.Series, form: str) -> Vector:
    if not any(f"%{letter}" in form for letter in "YyFDs+"):  # a time of day
        text, form = "1970-01-01 " + text, f"%Y-%m-%d {form}"
    if "%H" in form and "%M" not in form:
        text, form = text + " 00", f"{form} %M"
    form = form.replace(".%f", "%.f")  # as Python writes it
    try:
        moments = text.str.to_datetime(form, time_unit="us", strict=False)
    except pl.exceptions.PolarsError:
        raise ScenarioError(
            'is no format of a date. Write it as in "%d/%m/%Y %H:%M:%S".', "time_format"
        ) from None
    return floats(moments.dt.epoch("us").cast(pl.Float64).fill_null(np.nan).to_numpy() / 1e6)


def _detected(table: Table, text: pl.Series, present: np.ndarray) -> Vector:
    text = text.str.replace(r"^(\d+)[-/. ](\d+|\pL{3})[-/. ](\d+)(T|,? +|$)", "${1}-${2}-${3} ")
    text = text.str.replace(r" ?(Z|UTC|GMT)$", "+00").str.replace(r"(:\d\d),(\d)", "${1}.${2}")
    text = text.str.replace(r" ([-+]\d\d(:?\d\d)?)$", "${1}").str.strip_chars()
    readings: dict[str, Vector] = {}
    for date, start in _DATES.items():
        found = readings[date] = np.full(len(text), np.nan)
        left = present & text.str.contains(start).to_numpy()
        for clock in (*_CLOCKS, *_ZONED, "")[: None if date else -1]:
            if (rows := np.flatnonzero(left & np.isnan(found))).size:
                found[rows] = _parsed(text.gather(rows), f"{date} {clock}".strip())
    date = min(readings, key=lambda date: np.isnan(readings[date]).sum())
    found = readings[date]
    other = readings["%m-%d-%Y"] if date == "%d-%m-%Y" else found
    if (np.isnan(other) == np.isnan(found)).all() and (unsure := abs(other - found) > 0).any():
        raise fault(
            table.path,
            "its dates could have the day or the month first. Set time_format, as in "
            '"%d/%m/%Y %H:%M".',
            table.lines[int(unsure.argmax())],
            "time_format",
        )
    if not date and (np.diff(found[~np.isnan(found)]) < -_SECONDS["d"] / 2).any():
        raise fault(
            table.path,
            "its times of day seem to pass midnight. List the column of dates too, before theirs.",
            key="time",
        )
    return found
