import codecs
import math

import openpyxl
import pandas as pd
import pytest

import designpoint as dp
from designpoint._core.tables import read_table

CLEAN = "E,t [µm],n\n210000.5,0.125,8\n-1000.0,1.5,12\n0.002,2.25,16\n"
VALUES = {"E": [210000.5, -1000, 0.002], "t [µm]": [0.125, 1.5, 2.25], "n": [8, 12, 16]}
HEADER, BODY = CLEAN.split("\n", 1)
RULED = [HEADER, "---,---,---", *BODY.split()]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "runs.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options).to_dict("list")

    return read


@pytest.fixture
def workbook(tmp_path):
    def make(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "runs.xlsx")
        return tmp_path / "runs.xlsx"

    return make


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "stray byte": b"Pr\xfcfung\n" + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "whitespace": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "gnuplot": "#" + CLEAN.replace(",", " "),
    "markdown": "".join(f"| {line.replace(',', ' | ')} |\n" for line in RULED),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "marks differ by column": "E;t [µm];n\n210000,5;0.125;8\n-1000;1.5;12\n0,002;2.25;16",
    "thousands": GERMAN.replace("210000,5", "210.000,5").replace("-1000,0", "-1.000"),
    "quoted thousands": CLEAN.replace("210000.5", '"210,000.5"'),
    "Fortran": CLEAN.replace("-1000.0", "-1.0D+03").replace("0.002", ".2-002"),
    "typography": CLEAN.replace("-", "−").replace("12\n", "１２\n"),
    "colours": CLEAN.replace("E,", "\x1b[1mE\x1b[0m,").replace("1.5", "\x1b[31m1.5\x1b[m"),
    "no-break space in a name": CLEAN.replace(" [", "\xa0["),
    "title": "Buckling study, run 3\n\n" + CLEAN,
    "metadata": "Radius,500\nOperator,AB\n\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("8\n", "8\n# 1,2,3\n"),
    "fence": f"```csv\n{CLEAN}```",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "spaces": CLEAN.replace(",", " ,\xa0 "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("12\n", f"12\n{HEADER}\n"),
    "units": f"{HEADER}\nN/mm2,(µm),-\n{BODY}",
    "an unknown unit": f"{HEADER}\nMPa,µm,plies\n{BODY}",
    "mostly unknown units": f"{HEADER}\nbar,thou,%\n{BODY}",
    "units in a comment": f"# {HEADER}\n# MPa,µm,-\n{BODY}",
    "title of as many cells": "Shells,series 3,steel\n\n" + CLEAN,
    "headings of groups": "Inputs,Inputs,Result\n" + CLEAN,
    "settings": "Operator,AB,day\nSpeed,2,mm/min\n" + CLEAN,
    "a ratio's unit": f"{HEADER}\nMPa,µm,1\n{BODY}",
    "COMSOL": "% Model,plate.mph\n% Nodes,3\n% " + CLEAN,
    "COMSOL without its preamble": "% " + CLEAN,
    "COMSOL's text": "% Model:   plate.mph\n% " + CLEAN.replace(",", "      "),
    "R": '"E" "t [µm]" "n"\n"1" 210000.5 0.125 8\n"4" -1000 1.5 12\n"9" 0.002 2.25 16',
    "R with commas": '"E","t [µm]","n"\n"a",210000.5,0.125,8\n"b",-1000,1.5,12\n"c",0.002,2.25,16',
    "R without quotes": "E\tt [µm]\tn\n1\t210000.5\t0.125\t8\n2\t-1000\t1.5\t12\n3\t.002\t2.25\t16",
    "no units": f"{HEADER}\n-,-,\n{BODY}",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_gives_the_same_numbers_however_it_was_saved(read, form):
    assert read(FORMS[form]) == VALUES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;b\n1.500;2\n2.250;3", r"row 2, column 'a': '1\.500' is ambiguous"),
        ("a\tb\n2\t1,500", "row 2, column 'b': '1,500' is ambiguous"),
        ("a;b;c\n1,5;2.5;1,500", "column 'c': '1,500' is ambiguous"),
        ("a;b\n1,5;2\n2.5;3", "row 2, column 'a': '1,5' has a decimal comma, but row 3"),
        ("a,b\n1,2\n3,#DIV/0!\n5,6", "row 3, column 'b': '#DIV/0!' is not a number"),
        ("a,b\n1,2\n3,(4.5)\n5,6", r"'\(4\.5\)' is not a number"),
        ("run,b\nA,failed\nB,4\nC,6", "row 2, column 'b': 'failed' is not a number"),
        ("load\n*****\n4\n5", "row 2, column 'load'"),
        ("a,b\n1,2\n3", "row 3, column 'b': the row ends"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9", "row 3, column 3: '5' has no name"),
        ("a,b\n1,5,2,5\n3,5,4,5", "the data have 4 columns"),
        ("1,2\n3,4", "row 1.*no row above has a name"),
        ("time,speed\nmin,rpm\n1,2", r"row 1 \('time', 'speed'\) or row 2 \('min', 'rpm'\)"),
        ("time speed\nmin rpm\n1 2", "row 1 .* or row 2 .* could be the header"),
        ("name,load\nfirst,high\nsecond,2\nthird,3", r"row 1 .* or row 2 \('first', 'high'\)"),
        (
            "Specimen,Date,Batch,Strength\nS-1,2025-03-10,A,about 1185.1\nS-2,2025-03-11,A,1190.2",
            r"row 2, column 'Strength': 'about 1185\.1' is not a number",
        ),
        ("a,b\n1,5,7\n2,5,8\n3,5,9", "the data have 3 columns"),
        ("run E\n1 5 7\n2 5 8\n3 5 9", "the data have 3 columns"),
        ("a,a\n1,2", "columns 1 and 2 are both named 'a'"),
        ('a,b\n1,"x\n2,y', "row 2: a quote is opened"),
        ("run,a\nA,1\nB,2\nC,3\nMean,2\nMax,3", "row 5: 'Mean' looks like a summary"),
        ("a,b\n1,2\n3,\x004", "row 3 holds a zero byte"),
        ("a,b\n", "no rows of data"),
        ("\n", "is empty"),
        (b"\xd0\xcf\x11\xe0", "old or a locked Excel file"),
        (b"PK\x03\x04", "damaged or not an xlsx"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause_and_place(read, content, cause):
    with pytest.raises(dp.FileFormatError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\n1.500;2", {"decimal": ","}, {"a": [1500], "b": [2]}),
        ("a;b\n1.500;2", {"decimal": "."}, {"a": [1.5], "b": [2]}),
        ("1 2\n3 4", {"names": ["a", "b"]}, {"a": [1, 3], "b": [2, 4]}),
        ("a,0,90\n1,2,3", {"header_row": 1}, {"a": [1], "0": [2], "90": [3]}),
        ("time,speed\nmin,rpm\n1,2", {"header_row": 1}, {"time": [1], "speed": [2]}),
        ("time,speed\nmin,rpm\n1,2", {"header_row": 2}, {"min": [1], "rpm": [2]}),
        ("a:b\n1:2", {"separator": ":"}, {"a": [1], "b": [2]}),
        ("id,b\n007,1\n7b,2", {"text": "id"}, {"id": ["007", "7b"], "b": [1, 2]}),
        ("a,b\nx,1\ny,2\nsum,3", {"text": "a"}, {"a": ["x", "y", "sum"], "b": [1, 2, 3]}),
        ("сила\n1".encode("cp1251"), {"encoding": "cp1251"}, {"сила": [1]}),
    ],
)
def test_an_option_settles_what_the_file_leaves_open(read, content, options, expected):
    assert read(content, **options) == expected


@pytest.mark.parametrize(
    "options", [{"text": "typo"}, {"names": [1]}, {"encoding": "none"}, {"decimal": ";"}]
)
def test_a_wrong_option_is_refused(read, options):
    with pytest.raises(dp.InputError, match=next(iter(options))):
        read(CLEAN, **options)


def test_an_unknown_code_page_keeps_the_numbers_and_warns_of_the_text(read):
    with pytest.warns(dp.DesignPointWarning, match="does not say its encoding"):
        assert read("сила,b\n1,2".encode("cp1251"))["b"] == [2]


@pytest.mark.parametrize("separator", ";\t |")
def test_a_decimal_comma_in_the_only_column_of_numbers_is_no_separator(read, separator):
    text = "Specimen;Batch;Strength\nS-1;A;1185,1\nS-2;B;1190,25".replace(";", separator)
    assert read(text)["Strength"] == [1185.1, 1190.25]


def test_a_run_without_a_result_keeps_its_row(read):
    table = read("unit,a\nmm,\nkN,n/a\nN,2")
    assert table["unit"] == ["mm", "kN", "N"]
    assert table["a"] == pytest.approx([math.nan, math.nan, 2], nan_ok=True)


def test_a_first_run_without_a_result_is_not_taken_for_the_header(read):
    assert read("load,status\n,failed\n12,ok")["status"] == ["failed", "ok"]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Ho\u0308he", "Höhe"),
        ('"load\n[N]"', "load\n[N]"),
        ('"a;b"', "a;b"),
        ("# of plies,", "# of plies"),
        ("% elongation,", "% elongation"),
    ],
)
def test_a_name_is_read_as_it_looks(read, header, name):
    assert read(f"{header}\n1.125\n") == {name: [1.125]}


def test_a_workbook_is_read_below_its_title_with_numbers_stored_as_text(workbook):
    rows = [[None, *row] for row in pd.DataFrame(VALUES).astype(object).to_numpy().tolist()]
    rows[0][1] = " 210000.5 "
    path = workbook(notes=[["Read me"]], runs=[["Study 3"], [], [None, *VALUES], *rows])
    assert read_table(path).to_dict("list") == VALUES


def test_one_of_several_sheets_must_be_chosen(workbook):
    path = workbook(old=[["a"], [1]], new=[["a"], [2]])
    with pytest.raises(dp.FileFormatError, match="'old', 'new'"):
        read_table(path)
    assert read_table(path, sheet="new")["a"].tolist() == [2]


def test_a_formula_without_a_saved_value_is_not_taken_for_an_empty_cell(workbook):
    with pytest.raises(dp.FileFormatError, match=r"row 3, column 'b'.*no saved value"):
        read_table(workbook(runs=[["a", "b"], [1, 2], [3, "=A3*2"]]))
