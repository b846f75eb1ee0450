"""Matrix Market files, checked against SciPy's."""

import gzip
from collections import Counter

import numpy as np
import pytest
import scipy.io
import scipy.sparse

BANNER = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize("field", ["real", "integer", "pattern", "complex"])
def test_what_scipy_writes(cli, tmp_path, small_splits, field):
    dense = np.random.default_rng(1).integers(-20, 9, (30, 30)).clip(0)
    matrix = scipy.sparse.coo_array(
        dense.astype({"real": float, "complex": complex}.get(field, int))
    )
    scipy.io.mmwrite(tmp_path / "m.mtx", matrix, comment="two\nlines", field=field)
    assert cli("top m.mtx --field 2 -k 99 --type int").items == Counter(matrix.col + 1)
    if field != "pattern":
        sums = dict(enumerate(dense.sum(axis=1), 1))
        assert cli("top m.mtx --field row --weight value -k 99 --type int").items == sums


def test_spacing_comments_and_compression(cli, write):
    text = BANNER + "%\n\n  5 5  3\n 1\t2\n\n% note\n2   3 \n4 5"
    write("g", gzip.compress(text.replace("\n", "\r\n").encode()))
    assert cli("components g --field 1 --field 2 --strict").count == 2
    assert cli("inspect g").by("field") == {"row": 3, "column": 3}


def test_a_symmetric_matrix_gets_a_note(cli, write):
    write("g.mtx", BANNER.replace("general", "symmetric") + "3 3 2\n2 1\n3 1\n")
    result = cli("top g.mtx --field column")
    assert result.items == {"1": 2}
    assert "one triangle" in result.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BANNER + "5 5 3\n1 2\n2 3\n", "has 3 entries, and has 2"),
        (BANNER + "5 5 2\n1 2\n2\n", "line 4: it is not an entry of 2 numbers"),
        (BANNER + "1 2\n2 3\n", "lacks Matrix Market's line of sizes"),
        ("%%MatrixMarket matrix array real general\n2 1\n1\n2\n", "only the coordinate format"),
    ],
)
def test_damage_is_named(cli, write, text, cause):
    assert cause in cli(f"distinct {write('g.mtx', text)} --field 1", 1).err
