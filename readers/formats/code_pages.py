"""Guesses the code page of text that is not Unicode, and gives no guess where it is unsure.

Almost any bytes are valid in several code pages. Only in the right one are they mostly the common
letters of that page's language.
"""

import re
from contextlib import suppress
from typing import NamedTuple

_LEAST_CHARACTERS = 12  # The fewest distinct characters needed to guess an East Asian script.
_LEAST_COMMON_SHARE = 0.9
_LEAST_LETTERS = 40  # The fewest letters needed to guess an alphabet.
_LEAST_FREQUENT_SHARE = 0.58
_LEAST_LEAD = 0.1
_NOT_ASCII = re.compile(r"[^\0-\x7f]+")
_KANA = re.compile("[ぁ-ヺ]")


class _Script(NamedTuple):
    """A national standard, which puts punctuation and the common characters in its first rows."""

    encoding: str
    common: bytes  # A pattern for the bytes of a common character.


_JAPANESE = _Script("euc_jp", rb"[\xa1\xa3-\xa5\xb0-\xcf].")
_EAST_ASIAN_PAGES = {
    "cp932": _JAPANESE,
    "euc_jp": _JAPANESE,
    "gb18030": _Script("gb2312", rb"[\xa1-\xa3\xb0-\xd7]."),
    "cp950": _Script("big5", rb"[\xa1\xa2\xa4-\xc5]."),
    "cp949": _Script("euc_kr", rb"[\xa1\xa3\xb0-\xc8]."),
}
_RUSSIAN = "оеаинтсрвлкі"
_FREQUENT_LETTERS = {
    "cp1251": _RUSSIAN,
    "koi8-r": _RUSSIAN,
    "cp866": _RUSSIAN,
    "cp1253": "αάοόεέιίτνσςηρ",
    "cp1255": "יוהלרתמאבשנ",
    "cp1256": "اليمونرتبةعد",
}


def looks_western(sample: bytes) -> bool:
    """Tells whether the bytes beyond ASCII are isolated accents and symbols, as in cp1252."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Western text has no long runs, no word of two accents, and no such symbols inside its words.
    foreign = re.findall(
        rb"[\x80-\xff]{3,}|(?<![A-Za-z])[\xb0-\xfe]{2}(?![A-Za-z\x80-\xff])"
        rb"|(?<=[A-Za-z])[\xa3\xa5\xb3\xb9\xbe\xbf](?=[a-z])|[\x81-\x83\x8d\x8f\x90\x9d]",
        sample,
    )
    return len(foreign) <= len(runs) / 10 and not (_latin_page(sample) or _east_asian_pages(sample))


def guess_code_page(sample: bytes) -> str | None:
    """Returns the one code page in which whole lines read as a language, or None."""
    pages = _east_asian_pages(sample)
    if alphabet := _latin_page(sample) or _alphabetic_page(sample):
        pages[alphabet] = ""
    # Korean and Japanese also decode as common Chinese characters, but not the other way round.
    if "cp949" in pages and len(set(pages["cp949"])) >= 2 * _LEAST_CHARACTERS:
        pages.pop("gb18030", None)
        pages.pop("euc_jp", None)
        pages.pop("cp950", None)
    elif 5 * len(_KANA.findall(pages.get("euc_jp", ""))) > len(pages.get("euc_jp", "")):
        pages.pop("cp950", None)
    if len(pages) != 1:
        return None
    ((page, characters),) = pages.items()
    return page if page == alphabet or len(set(characters)) >= _LEAST_CHARACTERS else None


def _words(sample: bytes, page: str) -> list[str]:
    """Returns the different runs of characters beyond ASCII, or none if the page does not fit."""
    with suppress(UnicodeDecodeError):
        return list(set(_NOT_ASCII.findall(sample.decode(page))))
    return []


def _east_asian_pages(sample: bytes) -> dict[str, str]:
    """Returns the pages that give mostly common characters, each with those characters."""
    pages = {}
    for page, script in _EAST_ASIAN_PAGES.items():
        words = _words(sample, page)
        text = "".join(words)
        if 2 * sum(len(word) == 1 for word in words) >= len(text):
            continue  # Such as an accent with the letter after it.
        common = {
            character
            for character in set(text)
            if re.fullmatch(script.common, character.encode(script.encoding, "ignore"), re.DOTALL)
        }
        if sum(character in common for character in text) >= _LEAST_COMMON_SHARE * len(text):
            pages[page] = text
    return pages


def _latin_page(sample: bytes) -> str | None:
    """Returns the page of Turkish or Czech, whose accents no Western language has in such a mix."""
    accents = b"".join(re.findall(rb"(?<=[A-Za-z])[\x80-\xff]{1,4}(?![\x80-\xff])", sample))
    not_ascii = len(re.findall(rb"[\x80-\xff]", sample))
    if len(accents) < _LEAST_CHARACTERS or 2 * len(accents) < not_ascii:
        return None

    def share(letters: str, page: str) -> float:
        return sum(map(accents.count, letters.encode(page))) / len(accents)

    if share("ışğ", "cp1254") > 0.4 and share("ıİşğçöüâŞĞÇÖÜ", "cp1254") > 0.95:
        return "cp1254"
    is_czech = share("ěř", "cp1250") > 0.08 and share("íý", "cp1250") > 0.15
    return (
        "cp1250"
        if is_czech and share("áčďéěíňóřšťúůýž", "cp1250") > 0.9 and share("šž", "cp1250")
        else None
    )


def _alphabetic_page(sample: bytes) -> str | None:
    shares = {}
    for page, frequent in _FREQUENT_LETTERS.items():
        words = _words(sample, page)
        letters = "".join(words)
        # A wrong page puts capitals in the middle of words.
        plausible = "".join(w for w in words if w.isupper() or w[1:] == w[1:].lower()).lower()
        if len(letters) >= _LEAST_LETTERS:
            shares[page] = sum(letter in frequent for letter in plausible) / len(letters)
    best, second, *_ = [*sorted(shares.values(), reverse=True), 0, 0]
    if best < _LEAST_FREQUENT_SHARE or best - second < _LEAST_LEAD:
        return None
    return max(shares, key=lambda page: shares[page])
