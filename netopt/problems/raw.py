"""The bits that raw data take in a plain but tight code, for sending them to the center."""

import math

import numpy as np
from scipy.sparse import csr_array

from netopt.core.arrays import Integers, Vector, integers
from netopt.core.matrices import DataMatrix

FLOAT_BITS, READING_BITS = 32, 16
_MOST_DECIMALS = 9


def width_of(values: Vector, most: int = FLOAT_BITS) -> int:
    """The bits of a whole number that counts the steps in which the values were recorded, over
    their range. If that takes more than `most`, they are rounded to that many."""
    distinct = np.unique(values[~np.isnan(values)])
    for decimals in range(_MOST_DECIMALS + 1) if len(distinct) > 1 else ():
        scaled = distinct * 10.0**decimals
        if abs(scaled).max() < 2**40 and abs(scaled - scaled.round()).max() < 1e-4:
            steps = integers(scaled.round() - scaled[0].round())
            if steps[-1]:
                return min(int(steps[-1] // np.gcd.reduce(steps)).bit_length(), most)
    return most * (len(distinct) > 1)


def row_bits(table: DataMatrix) -> Integers:
    """For each row. A sparse one may go as a list of its entries, or as a bit for each column."""
    if not isinstance(table, csr_array):
        return np.full(len(table), sum(map(width_of, table.T)))
    count, columns = np.diff(table.indptr), table.shape[1]
    places = count * math.ceil(math.log2(columns)) + int(count.max()).bit_length()
    listed = places if places.sum() < columns * len(count) else columns
    return integers(listed + count * width_of(table.data))
