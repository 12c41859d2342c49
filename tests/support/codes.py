"""Sending vectors through a quantizer, outside a run."""

import numpy as np

from netopt.quantizers import QUANTIZERS
from netopt.quantizers.coder import Code, Serial
from netopt.quantizers.wire import Reader, Wire, Writer


def coder(link, length, wire=None, serial=None):
    code = Code(settings=QUANTIZERS.validate(link, None), length=length, key=5)
    return code.coder(Wire() if wire is None else wire, serial or Serial(), 1)


def stream_of(link, messages):
    """What arrives of each message in turn, and the bits of the last."""
    sender, received = coder(link, len(messages[0])), np.array(messages)
    for vector in received:
        sender.serial.number += 1
        bits = sender.send(0, vector)
        sender.acknowledge(0, True)
    return received, bits


def through(link, vector):
    received, bits = stream_of(link, [vector])
    return received[0], bits


def packed(link, vector):
    """The message of `through` as a string of bits, and what a receiver makes of those alone."""
    most = QUANTIZERS.validate(link, None).most_bits(len(vector))
    out, arrived, decoded = Writer.holding(most), Reader.holding(most), np.full(len(vector), np.nan)
    coder(link, len(vector), out, Serial(number=1)).send(0, vector.copy())
    data, bits = payload = out.since(0)
    arrived.load(payload)
    assert coder(link, len(vector), arrived, Serial(number=1)).send(0, decoded) == bits <= most
    return "".join(f"{byte:08b}" for byte in data)[:bits], decoded
