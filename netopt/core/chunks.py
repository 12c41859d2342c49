"""Chunks of nodes, which fix the order of every sum over a network.

A sum runs over the nodes of each chunk, and then over the chunks. So a worker can add up a whole
chunk itself, and the result does not depend on which worker that is.
"""

CHUNK = 256
"""Chunk c has the nodes from c·CHUNK on."""


def whole_chunks(first: int, last: int, count: int) -> range:
    """The nodes of the chunks that lie wholly from `first` up to `last`, in a network of `count`.

    A network of a single chunk has none, so that its messages are always sent one by one.
    """
    start = min(-(-first // CHUNK) * CHUNK, last)
    end = last if last == count else last // CHUNK * CHUNK
    return range(start, max(start, end)) if count > CHUNK else range(last, last)
