import contextlib
import csv
import io
import warnings

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import designpoint as dp
from designpoint._core.tables import read_table, write_table

quick = settings(derandomize=True, database=None, deadline=None, max_examples=100)
PIECES = [
    *",;\t |\"\n\n\n#.-+='\r\0µ",
    "1",
    "23",
    "456",
    "e",
    "D+0",
    "ab",
    "mm",
    "nan",
    "sep=",
    "sum",
]
# Reading trims a cell, drops invisible marks and unifies line ends.
LETTERS = st.sampled_from([*"abXµ荷1.,;|\"'=+-@# \t\n"])
WORDS = st.text(LETTERS, min_size=1, max_size=6).filter(lambda text: text == text.strip())
NAMES = st.builds(
    "{}{}".format, st.sampled_from(["E", "t", "load", "=x", "σ"]), WORDS | st.just("")
)
CELLS = {"float64": st.floats(), "int64": st.integers(-(2**63), 2**63 - 1), "bool": st.booleans()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@st.composite
def tables(draw, kinds):
    n = draw(st.integers(1, 5))
    columns = {}
    names = draw(st.lists(NAMES, min_size=1, max_size=4, unique=True))
    # A table of runs has numbers somewhere.
    numeric = draw(st.sampled_from(names))
    for name in names:
        kind = draw(st.sampled_from(["float64", "int64"] if name == numeric else list(kinds)))
        columns[name] = pd.Series(draw(st.lists(kinds[kind], min_size=n, max_size=n)), dtype=kind)
    return pd.DataFrame(columns)


@settings(quick, max_examples=250)
@given(
    st.binary(max_size=40) | st.lists(st.sampled_from(PIECES)).map(lambda p: "".join(p).encode())
)
def test_any_file_gives_a_table_or_our_error(folder, content):
    (folder / "any").write_bytes(content)
    with warnings.catch_warnings(), contextlib.suppress(dp.FileFormatError):
        warnings.simplefilter("ignore", dp.DesignPointWarning)
        assert len(read_table(folder / "any")) > 0


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
@settings(quick, max_examples=40)
@given(table=tables(CELLS | {"str": WORDS}))
def test_a_written_table_reads_back_exactly(folder, suffix, table):
    write_table(table, path := folder / f"table.{suffix}")
    text = [name for name in table if table[name].dtype.kind not in "fib"]
    pd.testing.assert_frame_equal(read_table(path, text=text), table, check_exact=True)


STYLES = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
        "number": st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}"]),
        "exponent": st.sampled_from("ED"),
        "padding": st.sampled_from(["", " ", "   "]),
        "title": st.sampled_from(["", "Buckling tests\n", "Series 3, shells\n\n", "# by ccx\n"]),
        "gap": st.sampled_from(["\n", "\n\n"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    }
)
FINITE = st.floats(allow_nan=False, allow_infinity=False)
ROWS = st.integers(2, 4).flatmap(
    lambda n: st.lists(st.tuples(*[FINITE] * n), min_size=1, max_size=4)
)


@settings(quick, max_examples=250)
@given(ROWS, STYLES)
def test_any_mix_of_styles_gives_the_same_numbers_or_is_called_ambiguous(folder, rows, style):
    separator, decimal = style["marks"]
    names = ["E", "t_µm", "load", "angle"][: len(rows[0])]

    def cell(x):
        return style["number"].format(x).replace("E", style["exponent"]).replace(".", decimal)

    lines = [names, *(map(cell, row) for row in rows)]
    text = style["gap"].join((separator + style["padding"]).join(line) for line in lines)
    path = folder / "styled"
    path.write_text(style["title"] + text, encoding=style["encoding"], newline=style["newline"])
    try:
        table = read_table(path)
    except dp.FileFormatError as error:
        if "is ambiguous" not in str(error):
            raise
        table = read_table(path, decimal=decimal)
    assert list(table) == names
    assert table.to_numpy().tolist() == list(map(list, rows))


FORMULAS = pd.DataFrame({"=name": ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =x", "a;=1", "'=1"]})


@pytest.mark.parametrize("separator", ",;")
def test_no_text_in_a_csv_file_becomes_a_formula_in_any_locale(folder, separator):
    write_table(FORMULAS, folder / "text.csv")
    rows = csv.reader(io.StringIO((folder / "text.csv").read_text()), delimiter=separator)
    assert [cell.strip()[0] for row in rows for cell in row] == [*"''''''a'"]


def test_no_text_in_a_workbook_becomes_a_formula(folder):
    write_table(FORMULAS, folder / "text.xlsx")
    sheet = openpyxl.load_workbook(folder / "text.xlsx").active
    assert [cell.data_type for (cell,) in sheet] == ["s"] * 8


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_no_written_row_is_taken_for_a_comment(folder, suffix):
    table = pd.DataFrame({"# name": ["#", "# 2", "#3", "#4", "'#5"], "y": [1, 2, 3, None, 5]})
    write_table(table, folder / f"marks.{suffix}")
    pd.testing.assert_frame_equal(read_table(folder / f"marks.{suffix}"), table)


def test_row_labels_are_written_and_a_plain_index_is_not(folder):
    write_table(pd.Series({"E": 0.1 + 0.2}, name="mean"), folder / "labels.csv")
    assert (folder / "labels.csv").read_text() == "index,mean\nE,0.30000000000000004\n"
    write_table(pd.DataFrame({"a": [1]}, index=[7]), folder / "labels.csv")
    assert (folder / "labels.csv").read_text() == "a\n1\n"


def test_a_table_that_cannot_be_written_names_its_path(folder):
    with pytest.raises(dp.InputError, match=r"Cannot write .*nowhere"):
        write_table(FORMULAS, folder / "nowhere" / "table.csv")


def test_a_table_too_wide_for_a_worksheet_is_refused(folder):
    with pytest.raises(dp.InputError, match="cannot hold 16385 columns"):
        write_table(pd.DataFrame([range(16_385)]), folder / "wide.xlsx")
