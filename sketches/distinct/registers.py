"""HyperLogLog registers, one to a byte: their estimator and their stored form."""

import math

import numpy as np

from ..arrays import Array
from ..formats.wire import Reader, Writer, require

VARIANCE = 3 * math.log(2) - 1  # Relative variance × registers: 1.04².


def estimate_count(registers: Array, top: int) -> float:
    """Ertl's estimator (2017), for registers that reach at most `top`. It needs no bias tables.

    Ertl gives the limit for many registers. The divisor 1 + VARIANCE / m is Flajolet's correction
    for few, and matters only below precision 8.
    """
    m = len(registers)
    counts = np.bincount(registers, minlength=top + 1).tolist()
    total = m * _tau(1 - counts[top] / m)
    for count in counts[top - 1 : 0 : -1]:
        total = (total + count) / 2
    total += m * _sigma(counts[0] / m)
    return m * m / (2 * math.log(2)) / total / (1 + VARIANCE / m) if total else math.inf


def _sigma(x: float) -> float:
    if x == 1:
        return math.inf
    total, weight = x, 1.0
    while x:
        x *= x
        total += x * weight
        weight *= 2
    return total


def _tau(x: float) -> float:
    if x in (0, 1):
        return 0.0
    return (1 - x - math.fsum(2.0**-j * (1 - x ** (2.0**-j)) ** 2 for j in range(1, 64))) / 3


def write_registers(writer: Writer, registers: Array) -> None:
    """The least register, then four bits of excess for each, then the rest of any that reach 15."""
    least = int(registers.min())
    excess = registers - least
    low, high = np.minimum(excess, 15).reshape(2, -1)
    writer.append(least)
    writer.array(low | high * 16, "u1")
    writer.blob((excess[excess >= 15] - 15).tobytes())


def read_registers(reader: Reader, count: int, top: int) -> Array:
    least = reader.varint(top)
    packed = reader.array("u1", count // 2).view("<u8")  # Eight at a time is faster.
    mask = 0x0F0F0F0F0F0F0F0F
    registers = np.concatenate((packed & mask, packed >> 4 & mask), dtype="<u8").view(np.uint8)
    if rest := reader.blob():
        large = np.flatnonzero(registers == 15)
        require(len(large) == len(rest) and max(rest) <= top, "its large registers do not add up")
        registers[large] += np.frombuffer(rest, np.uint8)
    registers += least
    if rest or least + 15 > top:
        require(registers.max() <= top, f"a register is above {top}")
    return registers
