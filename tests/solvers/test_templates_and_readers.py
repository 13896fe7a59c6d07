import contextlib
import math
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import designpoint as dp
from designpoint.solvers import read_csv, read_json, read_number
from designpoint.solvers._external.template import Template

quick = settings(derandomize=True, database=None, deadline=None)


def fill(text, x):
    return Template(text, "test").fill({"x": x}, 20)


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("{{x}}", 210000.0000000003, "210000.0000000003"),
        ("{{ x }}", 1e-5, "1.0e-05"),
        ("{{ x }}", 8, "8"),
        ("{{ x:3d }}", 8.0, "  8"),
        ("{{ x:10.3e }}", 2.1e5, " 2.100e+05"),
        ("{{ x:8 }}|{{ x:<8 }}|", 0.3, "     0.3|0.3     |"),
        ("{{ x:8r }}|{{ x:<9r }}|{{ x:r }}", 210000, "210000.0|210000.0 |210000.0"),
        ("{{ x:8r }}", 210_000_000_000, "  2.1e11"),
        ("{{ x:8 }}", 1234.56789, "1234.568"),
        ("{{ x:8 }}", 2.123456e11, "2.123e11"),
        ('{"a": {"b": {{ x }}}}', 1.5, '{"a": {"b": 1.5}}'),
        ('{{ "{{" }} x }} {{ x }}', "steel", "{{ x }} steel"),
    ],
)
def test_fields_are_written_as_asked(text, x, expected):
    assert fill(text, x) == expected


@quick
@given(st.floats(-1e99, 1e99).filter(lambda x: abs(x) > 1e-99))
def test_any_number_fits_twenty_characters_with_14_digits(x):
    assert len(text := fill("{{ x }}", x)) <= 20
    assert float(text) == pytest.approx(x, rel=1e-13, abs=0)


@quick
@given(st.text('{}x :.8efd<"\n', max_size=14), st.floats(allow_nan=False, allow_infinity=False))
def test_any_template_gives_text_or_our_error(text, x):
    with contextlib.suppress(dp.InputError):
        template = Template("{{" + text + "}}", "test")
        assert isinstance(template.fill({field.name: x for field in template.fields}, 20), str)


@quick
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(1, 30))
def test_a_number_fills_its_columns_at_least_as_well_as_e_format_or_is_refused(x, width):
    rivals = [text for d in range(17) if len(text := format(x, f"#.{d}e")) <= width]
    error = min((abs(float(text) - x) for text in rivals), default=math.inf)
    try:
        text = fill(f"{{{{ x:{width} }}}}", x)
    except dp.InputError:
        assert error > 0.05 * abs(x)
    else:
        assert len(text) == width
        assert "." in text
        assert abs(float(text) - x) <= min(error, 0.05 * abs(x))


@quick
@given(st.lists(st.binary(max_size=12).map(lambda part: part.replace(b"{", b"}")), min_size=1))
def test_any_bytes_around_the_fields_are_kept(parts):
    # The first byte keeps the file from starting with UTF-16's mark.
    template = Template(b"*" + b"{{ x }}".join(parts), "test")
    assert template.encode(template.fill({"x": 2.5}, 20)) == b"*" + b"2.5".join(parts)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_template_keeps_its_encoding_and_line_ends(encoding):
    template = Template("µm\r\n{{ x }}\r\n".encode(encoding), "test")
    assert template.encode(template.fill({"x": 2}, 20)) == "µm\r\n2\r\n".encode(encoding)


def read(reader, text):
    Path("out").write_text(text)
    return reader(Path())


@pytest.mark.parametrize(
    ("after", "text", "expected"),
    [
        ("load", "preload 1\nload = -2.5E+03 N", -2500),
        ("load (N)", "load (N):\n  1.0D+03.", 1000),
        ("load", "load 0.25-101", 0.25e-101),
        ("load", "load 1.0E+03-2.0E+03", 1000),
        ("load", "\x1b[1mload\x1b[0m: \x1b[32m7.5\x1b[0m", 7.5),
        ("mode 1", "mode 12 7\nmode 1 .5, next", 0.5),
        (re.compile(r"(?i)step \d+"), "STEP 4  9.5", 9.5),
        (re.compile(r"\s12\s+(\S+)"), " 11 1.0 2.0\n 12 -3.5D+01 4.0", -35),
        (re.compile(r"\s12\s+(\S+)\s+\S+"), " 12 3.5 4.0 5.0", 3.5),
        (re.compile(r"([\d.]+) kN"), "peak 21.8 kN\n7", 21.8),
        (re.compile(r"P = (-?\d+(\.\d*)?)"), "P = -2.5 3", -2.5),
        (re.compile(r"(buckling )?(load|force)"), "force 2.5", 2.5),
        (re.compile(r"step (\d+) load"), "step 4 load = 2.5", 2.5),
        (re.compile(r"\s12(\s+\S+){2}"), " 12 1.0 2.0 3.0", 3),
    ],
)
def test_the_number_after_a_pattern_is_read(after, text, expected):
    assert read(read_number(after, file="out"), text) == expected


@pytest.mark.parametrize(
    "text",
    ["", "load ***** 3", "load NaN\n4", "load 1,5", "load 1.5E+", "load 1.#INF", "load 1\nload 2"],
)
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(dp.FileFormatError, match="load"):
        read(read_number("load", file="out"), text)


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (r"load (\S+)", "load ***** 3"),
        (r"load (\S+) kN", "load NaN kN 3"),
        (r"load ([\d.]+)", "load 1.5E+03"),
        (r"([\d.]+) kN", "load -1.5 kN"),
        (r"load (\S+) (\S+)", "load 1.5 2.5"),
    ],
)
def test_a_group_that_is_not_one_complete_number_is_refused(pattern, text):
    with pytest.raises(dp.FileFormatError, match=r"captures|several groups"):
        read(read_number(re.compile(pattern), file="out"), text)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_names_and_labels_are_found_in_any_usual_encoding(encoding):
    Path("out").write_text("stress in N/mm² = 2.5", encoding)
    assert read_number("N/mm²", file="out")(Path()) == 2.5
    template = Template("N/mm² {{ Höhe }}".encode(encoding), "test")
    assert template.encode(template.fill({"Höhe": "µ"}, 20)) == "N/mm² µ".encode(encoding)


def test_an_occurrence_or_a_row_can_be_chosen():
    assert read(read_number("load", file="out", occurrence=-1), "load 1\nload 2") == 2
    assert read(read_csv("out", "u", row=-1), "t,u\n0,1\n1,2.5") == {"u": 2.5}
    with pytest.raises(dp.FileFormatError, match="2 rows"):
        read(read_csv("out"), "t,u\n0,1\n1,2.5")


def test_json_and_csv_give_named_numbers():
    text = '{"name": "a", "mass": 2, "modes": [{"f": 7.5}]}'
    assert read(read_json("out"), text) == {"mass": 2}
    assert read(read_json("out", "modes.0.f"), text) == {"modes.0.f": 7.5}
    assert read(read_csv("out"), "name;mass\na;2,5") == {"mass": 2.5}
    with pytest.raises(dp.FileFormatError, match="no 'load'"):
        read(read_json("out", "load"), text)
