"""Streams of integers to sketch, of four shapes."""

import zipfile
from functools import cache

import flights
import numpy as np
import pyarrow.csv

SHAPES = ("uniform", "Zipf", "sequential", "real")


@cache
def _tail_numbers():
    with zipfile.ZipFile(flights.path()) as archive, archive.open("flights.csv") as stream:
        column = pyarrow.csv.read_csv(stream)["tailnum"].combine_chunks()
    return column.dictionary_encode()


@cache
def stream(shape, length):
    """The items, the different ones among them, and their counts. None if there are too few."""
    draw = np.random.default_rng(length)
    if shape == "real":
        if length > len(_tail_numbers()):
            return None
        items = _tail_numbers()[:length].dictionary_decode()
        counted = items.value_counts()
        return items, counted.field("values"), counted.field("counts").to_numpy()
    items = {
        "uniform": lambda: draw.integers(2**62, size=length)[draw.integers(length, size=length)],
        "Zipf": lambda: draw.zipf(1.1, length),
        "sequential": lambda: np.arange(length),
    }[shape]()
    return items, *np.unique(items, return_counts=True)
