"""HyperLogLog registers, one to a byte: their estimator and their stored form."""

import math

import numpy as np

from .. import kernels
from ..base.column_wire import ColumnReader, ColumnWriter
from ..core.arrays import Array, by_distinct
from ..core.wire import Reader, Writer, require

VARIANCE = 3 * math.log(2) - 1  # Relative variance × registers: 1.04².


def estimate_counts(registers: Array, top: int) -> Array:
    """Applies Ertl's estimator (2017) to each row of registers, which reach at most `top`."""
    rows, m = registers.shape
    counts = np.empty((rows, 64), np.int64)
    kernels.loops.count_registers(registers, m, counts)
    totals = m * by_distinct(lambda full: _tau(1 - full / m), counts[:, top])
    highest = min(top - 1, int(registers.max(initial=0)))
    for value in range(highest, 0, -1):
        totals = (totals + counts[:, value]) / 2
    totals += m * by_distinct(lambda zeros: _sigma(zeros / m), counts[:, 0])
    with np.errstate(divide="ignore"):  # With every register full, the answer is infinity.
        estimates: Array = m * m / (2 * math.log(2)) / totals / (1 + VARIANCE / m)
    return estimates


def _sigma(x: float) -> float:
    """Returns Ertl's σ, which stands in for the registers that are still zero.

    `x` is their share.
    """
    if x == 1:
        return math.inf
    total, weight = x, 1.0
    while x:
        x *= x
        total += x * weight
        weight *= 2
    return total


def _tau(x: float) -> float:
    """Returns Ertl's τ, which stands in for the registers that are full. `1 − x` is their share."""
    if x in (0, 1):
        return 0.0
    return (1 - x - math.fsum(2.0**-j * (1 - x ** (2.0**-j)) ** 2 for j in range(1, 64))) / 3


def check_registers(registers: Array, precision: int, top: int) -> None:
    """Refuses registers from outside that no sketch of this precision could hold."""
    require(len(registers) == (1 << precision), "its registers do not match its precision")
    require(registers.max() <= top, f"a register is above {top}")


def write_registers(writer: Writer, registers: Array) -> None:
    """Writes the least register, each one's excess in 4 bits, then the rest of any over 14."""
    least = int(registers.min())
    excess = registers - least
    low, high = np.minimum(excess, 15).reshape(2, -1)
    writer.append(least)
    writer.array(low | (high * 16), "u1")
    writer.blob((excess[excess >= 15] - 15).tobytes())


def read_registers(reader: Reader, count: int, top: int) -> Array:
    registers = np.zeros(count, np.uint8)
    raise_to_stored(registers, reader, top)
    return registers


def raise_to_stored(registers: Array, reader: Reader, top: int) -> None:
    """Reads the registers that end a stored sketch. Damaged ones raise, and change nothing."""
    least, packed, rest = reader.varint(top), reader.take(len(registers) // 2), reader.blob()
    reader.finish()
    if least + 15 + max(rest, default=0) > top:  # Or else no register can be too high.
        nibbles = np.frombuffer(packed, np.uint8)
        highest = int(max((nibbles & 15).max(), nibbles.max() >> 4))
        require(not rest and least + highest <= top, "a register is too high")
    adds_up = kernels.loops.raise_by_nibbles(registers, packed, least, rest)
    require(adds_up, "its large registers do not add up")


def write_register_rows(writer: ColumnWriter, registers: Array) -> None:
    """Does `write_registers` for each row."""
    rows, m = registers.shape
    least = registers.min(axis=1, keepdims=True)
    excess = registers - least
    large = np.flatnonzero(excess >= 15)
    rest = excess.reshape(-1)[large] - 15
    excess.reshape(-1)[large] = 15
    writer.fixed(least)
    writer.fixed(excess[:, : m // 2] | (excess[:, m // 2 :] * 16))
    rest_sizes = np.bincount(large // m, minlength=rows)
    writer.varint(rest_sizes)
    writer.ragged(rest, rest_sizes)


def read_register_rows(reader: ColumnReader, m: int, top: int) -> Array:
    """Does `read_registers` for each row."""
    least, packed = reader.count(top), reader.fixed(m // 2)
    rest_sizes = reader.count(m)
    rest = reader.ragged(rest_sizes)
    registers = np.concatenate((packed & 15, packed >> 4), axis=1)
    large = np.flatnonzero(registers == 15)
    adds_up = np.array_equal(np.bincount(large // m, minlength=len(least)), rest_sizes)
    require(adds_up and rest.max(initial=0) <= top, "its large registers do not add up")
    registers.reshape(-1)[large] += rest
    registers += least.astype(np.uint8)[:, None]
    require(registers.max(initial=0) <= top, "a register is too high")
    return registers
