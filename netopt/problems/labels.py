"""A classifier's labels, which are numbers or text, and the classes that they stand for."""

import unicodedata
from collections import Counter
from typing import TypeAlias

import numpy as np
import polars as pl

from netopt.core.arrays import Integers, floats
from netopt.core.errors import ScenarioError, count_of, listing, warn
from netopt.core.names import normalized_name
from netopt.files.columns import Table, numeric_codes
from netopt.files.layout import is_number

Labels: TypeAlias = np.ndarray
"""Floats, or strings."""

MOST_LEVELS = 20  # of real targets that can still pass for labels
# Fewer than among numbers, since "none" and "-" are also the names of classes.
_NO_LABEL = ("", "na", "n/a", "#n/a", "nan", "null", "?")


def is_text(labels: Labels) -> bool:
    return labels.dtype.kind == "U"


def names_of(labels: Labels) -> list[str]:
    return labels.tolist() if is_text(labels) else [f"{label + 0.0:.15g}" for label in labels]


def holds_text(table: Table, column: int, multiclass: bool) -> bool:
    """Whether a column of labels is to be read as text. Beside two numeric classes, a word is a
    fault, which reading numbers then reports with its line."""
    if table.cells[column].dtype != pl.String:
        return False
    cells = table.text(column).filter(table.present(column)).unique().sort().to_list()
    words = [cell for cell in cells if not is_number(normalized_name(cell))]
    numbers = len(cells) - len(words)
    if not words:
        return False
    if numbers > 1 and multiclass:
        warn(
            f"{table.path.name}: among numeric labels, these count as classes too: "
            f"{listing(words)}. If they mean that there is none, list them in problem.missing."
        )
    return multiclass or numbers < 2


def text_labels(table: Table, column: int) -> Labels:
    """A column's labels, which are empty where one is missing."""
    cells = table.text(column)
    gaps = {*_NO_LABEL, *names_of(numeric_codes(table.missing))}
    gaps |= {code.strip().lower() for code in table.missing or () if isinstance(code, str)}
    names = {cell: normalized_name(cell) for cell in cells.unique()}
    names = {cell: "" if name.lower() in gaps else name for cell, name in names.items()}
    return cells.replace(names).to_numpy().astype(str)


def two_classes(labels: Labels) -> Labels:
    """The labels that count as −1 and as +1."""
    classes = np.unique(labels)
    if set(classes.tolist()) <= {-1.0, 1.0}:
        return floats([-1, 1])
    names = names_of(classes)
    if len(classes) != 2:
        remedy = 'For more classes, set loss = "softmax". Otherwise use' if names[1:] else "Use"
        raise ScenarioError(
            f"needs targets of two classes, but they are {listing(names)}. {remedy} another loss, "
            "or another target.",
            "loss",
        )
    warn(f"The class {names[0]} counts as −1, and {names[1]} as +1.")
    return classes


def all_classes(labels: Labels) -> Labels:
    """The distinct labels, in order."""
    classes = np.unique(labels)
    names, many = names_of(classes), len(classes) > MOST_LEVELS
    if len(classes) < 2 or (many and not is_text(classes) and (classes % 1).any()):
        raise ScenarioError(
            f"needs targets that are two or more classes, but they are {listing(names)}. Use "
            "another loss, or another target.",
            "loss",
        )
    if many and 2 * len(classes) > len(labels):
        warn(f"{len(labels):,} rows have {len(classes):,} classes. Is problem.target right?")
    spellings = Counter(map(_folded, names))
    if alike := [name for name in names if spellings[_folded(name)] > 1]:
        warn(f"Labels that look alike count as different classes: {listing(alike)}.")
    return classes


def _folded(name: str) -> str:
    """What is left of a label without its capitals, its letters' width and a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def class_numbers(labels: Labels, classes: Labels) -> Integers:
    """Each label's place among the classes, or −1 if it is none of them."""
    places = np.minimum(np.searchsorted(classes, labels), len(classes) - 1)
    return np.where(classes[places] == labels, places, -1)


def check_test_labels(labels: Labels, classes: Labels, multiclass: bool, key: str) -> None:
    """Of many classes, a rare one may occur only in the test set. Of two, none can."""
    unknown = labels[class_numbers(labels, classes) < 0]
    if not len(unknown):
        return
    names, known = names_of(np.unique(unknown)), names_of(classes)
    found = (
        f"has labels that the training rows lack, in {count_of(len(unknown), 'row')}: "
        f"{listing(names)}. Theirs are {listing(known)}"
    )
    misspelt = not set(map(_folded, names)).isdisjoint(map(_folded, known))
    if misspelt or not multiclass or 2 * len(unknown) > len(labels):
        raise ScenarioError(f"{found}. Write the labels alike in both.", key)
    warn(f"The test set {found}. Those rows count as misclassified.")
