import math

import numpy as np
import pytest

from beamsketch import sketches as sk
from beamsketch.sketches.hashing.columns import hash_column


def test_eight_bits_and_six_hashes_give_the_textbook_rate():
    bloom = sk.BloomFilter(bits=8 * 200_000, hashes=6)
    bloom.add_many(np.arange(200_000))
    assert bloom.contains_many(np.arange(200_000)).all()
    assert bloom.contains_many(np.arange(10**6) + 10**9).mean() == pytest.approx(0.0216, abs=6e-4)
    assert bloom.false_positive_rate == pytest.approx(0.0216, abs=3e-4)


@pytest.mark.parametrize(("n", "rate"), [(10, 0.01), (100, 0.001), (5000, 0.05)])
def test_for_capacity_keeps_its_rate_with_few_bits_to_spare(n, rate):
    rates = []
    for seed in range(60):
        bloom = sk.BloomFilter.for_capacity(n, rate, seed=seed)
        bloom.add_many(range(n))
        rates.append(bloom.contains_many(np.arange(20_000) + n).mean())
    assert rate / 2 < np.mean(rates) < rate * 1.1
    assert bloom.bits < 1.1 * n * -math.log(rate) / math.log(2) ** 2


def test_answers_line_up_with_the_items_and_missing_is_absent():
    bloom = sk.BloomFilter()
    bloom.add("alice")
    assert "alice" in bloom and "bob" not in bloom and None not in bloom
    assert bloom.contains_many([None, "bob", "alice"]).tolist() == [False, False, True]


def test_a_full_filter_says_it_is_saturated():
    bloom = sk.BloomFilter(bits=64, hashes=3)
    assert not bloom.is_saturated
    bloom.add_many(range(10_000))
    assert bloom.is_saturated and bloom.false_positive_rate == 1 and 10_000 in bloom.estimate()


def test_positions_pass_32_bits(either_path):
    bloom = sk.BloomFilter(bits=8 * 10**9, hashes=6)
    bloom.add_many(range(1000))
    hashes = hash_column(list(range(1000)), 9001).hashes
    expected = [first * bloom.bits >> 64 for first, _ in hashes.tolist()]
    assert bloom._positions(hashes)[:, 0].tolist() == expected and max(expected) > 2**32
    assert sk.from_bytes(bloom.to_bytes()).contains_many(range(2000)).sum() == 1000


def test_a_size_that_cannot_fit_is_refused():
    with pytest.raises(sk.ParameterError, match="GiB"):
        sk.BloomFilter.for_capacity(10**13, 0.01)
