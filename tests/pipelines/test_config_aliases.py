"""YAML anchors and aliases in a config."""

import pytest

NESTED = "inputs:\n- &a0 [x, x]\n" + "".join(
    f"- &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(10)
)


@pytest.mark.parametrize("text", [NESTED, "inputs: &a [*a]\n"])
def test_aliases_that_expand_without_end_are_refused(cli, write, text):
    write("job.yaml", text + "compute: distinct\n")
    assert "aliases repeat over" in cli("run job.yaml", status=2).err


def test_an_ordinary_anchor_works(cli, write):
    write("a.csv", "u,k\n1,a\n2,a\n")
    write(
        "job.yaml",
        "inputs: a.csv\nsketches:\n- {name: a, compute: distinct, field: &f [u, k]}\n"
        "- {name: b, compute: distinct, field: *f}\n",
    )
    assert cli("run job.yaml").by("name") == {"a": 2, "b": 2}
