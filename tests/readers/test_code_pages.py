"""A legacy code page gets the right hint or none, and is not read as Western."""

import re

import pytest

JAPANESE = "東京都の新しい図書館は来年四月に開きます。ラーメンとカレーを注文した。"
RUSSIAN = "Новая городская библиотека откроется весной, и вход останется свободным для всех."
TEXTS = [
    ("cp932", JAPANESE),
    ("euc_jp", JAPANESE),
    ("gbk", "北京市的新图书馆将在明年四月开放，所有读者都可以免费进入。"),  # noqa: RUF001
    ("big5", "台北市的新圖書館將在明年四月開放，所有讀者都可以免費進入。"),  # noqa: RUF001
    (
        "euc_kr",
        "서울의 새 도서관은 내년 사월에 문을 열며 누구나 무료로 들어갈 수 있습니다 환영합니다",
    ),
    ("cp1251", RUSSIAN),
    ("koi8-r", RUSSIAN),
    ("cp866", RUSSIAN),
    ("cp1254", "Kapıyı açtığında dışarıda yağış başlamıştı ve ışıklar yanıyordu"),  # noqa: RUF001
    ("cp1250", "Příští měsíc otevře městská knihovna nový sál pro všechny čtenáře a děti"),
]


@pytest.mark.parametrize(("page", "text"), TEXTS, ids=[page for page, _ in TEXTS])
def test_the_hint_reads_the_file(cli, write, page, text):
    write("t.tsv", f"id\ttext\n1\t{text}\n".encode(page))
    hint = re.search(r"it may be (\S+)\)", cli("top t.tsv --field text", 1).err)[1]
    assert cli(f"top t.tsv --field text --encoding {hint}").items == {text: 1}


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp932", "アイス カメラ"),
        ("gbk", "男 女"),
        ("gbk", "北京 安徽"),
        ("cp1250", "Wrocław Elbląg"),
    ],
)
def test_too_little_text_gets_no_hint(cli, write, page, words):
    write("t.csv", "".join(f"1,{word}\n" for word in words.split() * 30).encode(page))
    error = cli("top t.csv --field 2", 1).err
    assert "--encoding" in error
    assert "may be" not in error


def test_western_signs_and_accents_need_no_flag(cli, write):
    words = ["it\u2019s", "£5", "20°C", "Größe", "São João", "ação", "à", "m³", "«oui»", "Ærø"]
    write("t.txt", "\n".join(words).encode("cp1252"))
    assert cli("top t.txt").items == dict.fromkeys(words, 1)
