import contextlib
import pickle
import random
import tracemalloc

import datasketches as ds
import pytest
import zetasketch_py as zetasketch
from kinds import each_kind
from untrusted import load_and_use, sealed

from beamsketch import sketches as sk
from beamsketch.sketches.core.wire import Writer

ITEMS = ["a", 7, 2.5, ("t", None), b"\xff", 10**30]


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 3])):
        at = min(int(rng.expovariate(1 / 20)), len(data) - 1)  # Headers are where it hurts.
        data[at] = rng.choice([0, 1, 127, 255, data[at] ^ 1 << rng.randrange(8)])
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.2 else data)


@each_kind
@pytest.mark.parametrize("size", [0, 3000])
def test_every_truncation_and_flipped_byte_raises_our_error(kind, size):
    data = kind.of([*ITEMS, *range(size)]).to_bytes()
    rng = random.Random(0)
    for at in range(0, len(data), 1 + len(data) // 5000 * 20):  # Of a long one, a sample.
        flipped = data[:at] + bytes([data[at] ^ rng.randrange(1, 256)]) + data[at + 1 :]
        for damaged in (data[:at], flipped, data + data[: at + 1]):
            with pytest.raises(sk.FormatError):
                sk.from_bytes(damaged)


@each_kind
@pytest.mark.parametrize("size", [0, 3000])
@pytest.mark.sampled
def test_damage_under_a_right_checksum_never_crashes(kind, size):
    body, rng = kind.of([*ITEMS, *range(size)]).to_bytes()[:-4], random.Random(0)
    tries = 300 if len(body) < 50_000 else 30
    loaded = [load_and_use(sealed(body[:5] + damage(body[5:], rng))) for _ in range(tries)]
    assert not all(loaded)


@pytest.mark.parametrize("size", [3, 20, 5000])
@pytest.mark.parametrize(
    ("make", "write"),
    [
        (lambda: ds.hll_sketch(8, ds.HLL_4), lambda hll: hll.serialize_compact()),
        (lambda: ds.hll_sketch(8, ds.HLL_8), lambda hll: hll.serialize_updatable()),
        (lambda: ds.kll_doubles_sketch(32), lambda kll: kll.serialize()),
        (lambda: ds.update_theta_sketch(6), lambda theta: theta.compact().serialize()),
        (lambda: zetasketch.HyperLogLogPlusPlus(int, 10, 15), lambda zeta: zeta.to_bytes()),
    ],
    ids=["HLL 4", "HLL 8", "KLL", "theta", "ZetaSketch"],
)
def test_damaged_foreign_sketches_never_crash(make, write, size):
    sketch, rng = make(), random.Random(0)
    # DataSketches' KLL tosses unseeded coins, which change nothing if its values are all equal.
    tosses_coins = isinstance(sketch, ds.kll_doubles_sketch) and size > sketch.k
    for item in [7] * size if tosses_coins else range(size):
        (getattr(sketch, "update", None) or sketch.add)(item)
    data = write(sketch)
    assert load_and_use(data)
    assert not all([load_and_use(damage(data, rng)) for _ in range(400)])  # noqa: C419


def test_damaged_java_files_never_crash(data):
    rng = random.Random(0)
    files = sorted((data / "formats/datasketches").glob("*.sk"))
    loaded = [load_and_use(damage(file.read_bytes(), rng)) for file in files for _ in range(40)]
    assert any(loaded) and not all(loaded)


@each_kind
def test_no_header_makes_us_allocate_for_bytes_that_are_not_there(kind):
    header = kind.make().to_bytes()[:7]
    tracemalloc.start()
    for size in (20, 24, 2**24, 2**28, 2**34, 2**62):
        for form in (0, 1, size):
            writer = Writer(header)
            for number in (size, *[1] * (len(kind.cls._PARAMETERS) - 1), form, size, 8):
                writer.varint(number)
            with contextlib.suppress(sk.FormatError):
                sk.from_bytes(sealed(bytes(writer)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6


def test_the_cause_is_named():
    body = sk.HyperLogLog().to_bytes()[:-4]
    for data, cause in [
        (pickle.dumps(sk.HyperLogLog()), "not a beamsketch sketch"),
        (sealed(body[:4] + b"\x09" + body[5:]), "format version 9"),
        (sealed(body[:5] + b"\x63" + body[6:]), "unknown kind 99"),
        (body + b"\0\0\0\0", "checksum"),
    ]:
        with pytest.raises(sk.FormatError, match=cause):
            sk.from_bytes(data)


@pytest.mark.parametrize("seed", range(5))
def test_registers_of_any_value_survive_storing(seed, either_path):
    """Far more of them overflow their four bits than items would cause."""
    rng = random.Random(seed)
    registers = bytes(rng.randrange(12 * seed, 64) for _ in range(256))
    header = bytes((10, 1, 7, 8, 0, 24, 0, 10)) + bytes(32)
    stored = sk.from_datasketches(header + registers).to_bytes()
    assert sk.to_datasketches(sk.from_bytes(stored))[40:] == registers


def test_a_sketch_with_every_register_full_answers_infinity():
    full = sk.from_datasketches(bytes((10, 1, 7, 4, 0, 24, 0, 10)) + bytes(32) + b"\x3f" * 16)
    assert full.estimate().value == full.estimate().upper == float("inf")
