"""Reading a file of lines `node node round`, which says when each link is up."""

import re
from pathlib import Path

from netopt.files.edge_rows import rows_of_text
from netopt.files.faults import fault
from netopt.files.text import read_names

ARROW = "->"
"""Between two nodes, it stands for the link from the first to the second alone."""

_FORM = f"Write lines `node node round`, or `sender {ARROW} receiver round`."
_ROUND_COLUMN = re.compile(r"rounds?|times?|t|k|steps?|slots?|iterations?", re.IGNORECASE)
_LONGEST_PERIOD = 10**7


def read_schedule(path: Path) -> tuple[int, list[tuple[int, list[str]]]]:
    """The period, and each link with its round. The file's lowest round becomes 0."""
    rows, column = rows_of_text(read_names(path, _FORM)), -1
    heads = rows[0][1] if rows and not rows[0][1][-1].isdecimal() else []
    if named := [end for end in (-1, 0) if heads and _ROUND_COLUMN.fullmatch(heads[end])]:
        rows, column = rows[1:], named[0]
    if not rows:
        raise fault(path, f"has no links. {_FORM}", key="")
    found = []
    for line, cells in rows:
        round = cells.pop(column)
        if not is_link(cells) or not re.fullmatch(r"[0-9]{1,18}", round):
            raise fault(path, f"is not two different nodes and a whole number. {_FORM}", line, "")
        found.append((int(round), cells))
    first, last = min(found)[0], max(found)[0]
    if last - first >= _LONGEST_PERIOD:
        raise fault(
            path, f"spans {last - first + 1:,} rounds. Number the graphs 1, 2, 3 and so on.", key=""
        )
    return last - first + 1, [(round - first, link) for round, link in found]


def is_link(names: list[str]) -> bool:
    """Whether these are two different nodes, with or without an arrow between them."""
    return len(names) > 1 and names[1:-1] in ([], [ARROW]) and names[0] != names[-1]
