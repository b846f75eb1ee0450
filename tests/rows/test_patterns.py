"""One meaning for every user pattern, and a note for one that finds nothing."""

import pytest

HINDI = "हिन्दी भाषा"


@pytest.mark.parametrize("pattern", [r"\w+", r"(?:\w)+", r"\b\w+\b", r"[^\W]+", r"(\w+)"])
def test_a_word_keeps_its_vowel_signs_however_the_pattern_is_written(cli, write, pattern):
    write("a.txt", HINDI + "\n")
    result = cli(f"top a.txt --pattern '{pattern}'")
    assert result.items == dict.fromkeys(HINDI.split(), 1)
    assert "found nothing" not in result.err


@pytest.mark.parametrize(
    ("pattern", "line", "item"),
    [
        (r"(?P<w>\w+)", HINDI, "हिन्दी"),
        (r"(?P<w>\S+)", "a\vb", "a"),
        (r"(?P<w>a{,2}b)", "aaab", "aab"),
    ],
)
def test_a_line_pattern_means_what_a_pattern_does(cli, write, pattern, line, item):
    write("a.log", line + "\n")
    assert cli(f"top a.log --line-pattern '{pattern}' --field w").items == {item: 1}


@pytest.mark.parametrize("pattern", ["x*", r"\b", "absent"])
def test_a_pattern_that_finds_nothing_earns_a_note(cli, write, pattern):
    write("a.txt", "one two\n")
    result = cli(f"distinct a.txt --pattern '{pattern}'")
    assert result.count == 0
    assert "found nothing" in result.err


def test_unicode_properties(cli, write):
    write("a.txt", "été 42\n")
    assert cli(r"top a.txt --pattern '\p{L}+'").items == {"été": 1}
    assert cli(r"top a.txt --line-pattern '(?<w>\p{L}+)' --field w").items == {"été": 1}


def test_a_pattern_that_finds_something_in_any_file_earns_no_note(cli, write):
    result = cli(f"distinct {write('a.txt', 'one')} {write('b.txt', '12')} --pattern '[0-9]+'")
    assert result.count == 1
    assert "found nothing" not in result.err
