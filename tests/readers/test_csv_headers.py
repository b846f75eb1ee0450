"""Headers of several rows, and headers under titles, group rows or metadata."""

import pytest

BODY = "1,Oslo,10\n2,Lima,20\n3,Oslo,30\n"
NAMES = "id,city,amount\n"
CITIES = {"Oslo": 2, "Lima": 1}
STACKED = {
    "group row": "Order,,Money\n" + NAMES,
    "repeated groups": "Order,Order,Money\n" + NAMES,
    "title and two group rows": '"Table 7"\n"Trade"\n\n,,Sum\n,Place,Euro\n' + NAMES,
    "groups that start blank": ",Sale,Sale\n" + NAMES,
    "cells merged downwards": "id,city,Money\n,,amount\n",
}
UNDER_OTHER_ROWS = {
    "metadata": "Report,May,final\nAuthor,Ann,Sales\n" + NAMES,
    "padded metadata": "Station,17,\nHeight,250,\n" + NAMES,
    "more title than table": "A line of title\n" * 9 + NAMES,
    "narrow metadata": "key,value\n" * 9 + NAMES,
}


@pytest.mark.parametrize("top", [*STACKED.values(), *UNDER_OTHER_ROWS.values()])
def test_the_named_header_is_found(cli, write, top):
    write("t.csv", top + BODY)
    result = cli("top t.csv --field city --weight amount --strict")
    assert result.items == {"Oslo": 40, "Lima": 20}


@pytest.mark.parametrize("form", list(STACKED)[:4])
def test_no_row_of_a_header_is_data_when_fields_are_numbered(cli, write, form):
    result = cli(f"top {write('t.csv', STACKED[form] + BODY)} --field 2")
    assert result.items == CITIES
    assert f"end with line {STACKED[form].count(chr(10))}," in result.err


def test_inspect_and_a_group_name_skip_the_lower_row(cli, write):
    write("t.csv", STACKED["group row"] + BODY)
    assert cli("inspect t.csv").by("field") == {"id": 3, "city": 2, "amount": 3}
    assert cli("top t.csv --field Money").items == {"10": 1, "20": 1, "30": 1}


def test_years_and_text_under_groups(cli, write):
    write("t.csv", ",Count,Count\nArea,2020,2021\nNorth,5,6\nSouth,7,8\n")
    assert cli("top t.csv --field Area --weight 2021").items == {"North": 6, "South": 8}
    write("u.csv", "Person,,Place\nfirst,last,city\nAnn,Lee,Oslo\n")
    assert cli("top u.csv --field city").items == {"Oslo": 1}


def test_joined_files_repeat_every_row_of_their_header(cli, write):
    write("t.csv", (STACKED["repeated groups"] + BODY) * 2)
    assert cli("top t.csv --field city").items == {"Oslo": 4, "Lima": 2}


@pytest.mark.parametrize("first", ["Rome,,NA", "Rome,,", "Rome,x,-"])
def test_a_first_row_with_no_number_is_still_data(cli, write, first):
    write("t.csv", f"city,,amount\n{first}\nOslo,x,1\nOslo,y,2\n")
    assert cli("top t.csv --field city").items == {"Oslo": 2, "Rome": 1}


@pytest.mark.parametrize("text", [NAMES + BODY, "who,city\nann,Oslo\nbo,Rome\n"])
def test_a_value_is_not_taken_for_a_name(cli, write, text):
    assert "has no field 'Oslo'" in cli(f"top {write('t.csv', text)} --field Oslo", 2).err


def test_rows_of_data_above_a_header_are_never_dropped_unasked(cli, write):
    write("t.csv", "0,Rome,5\n" + NAMES + BODY)
    assert "pass --skip-lines 1" in cli("top t.csv --field city", 2).err


def test_a_row_of_units_is_part_of_the_header(cli, write):
    write("t.csv", NAMES + ",,$\n" + BODY)
    assert cli("inspect t.csv").by("field") == {"id": 3, "city": 2, "amount": 3}


def test_an_edge_list_under_percent_comments(cli, write):
    write("out.graph", "% sym unweighted\n% 3 3\n1 2\n1 3\n2 3\n")
    assert cli("top out.graph --field 1 --strict").items == {"1": 2, "2": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("notes", ['\nNotes\n"1. Rounded, upwards"\n', ",,\nSource: us,,\n,,"])
def test_footnotes_are_not_rows(cli, write, notes, encoding):
    write("t.csv", (NAMES + BODY + notes).encode(encoding))
    result = cli("top t.csv --field id --strict")
    assert result.items == {"1": 1, "2": 1, "3": 1}
    assert "3 lines of notes" in result.err


def test_the_last_paragraph_of_a_cell_is_no_footnote(cli, write):
    write("t.csv", 'id,text\n1,a\n2,"one\n\nand two"\n')
    assert cli("top t.csv --field text").items == {"a": 1, "one\n\nand two": 1}


def test_a_row_of_totals_earns_a_note(cli, write):
    write("t.csv", NAMES + BODY + "Total,,60\n")
    assert "may hold totals" in cli("quantiles t.csv --field amount").err
