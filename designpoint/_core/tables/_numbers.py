"""Numbers as programs and spreadsheets write them."""

import re
from typing import TypeAlias

Cell: TypeAlias = str | float
"""Trimmed text, or a number that a workbook stored as such."""

# Fortran writes D for double precision, and drops the letter from an exponent of three digits.
FORTRAN_NUMBER = r"[-+]?(?:\d*\.\d+[-+]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)"
_EXPONENT = re.compile(r"[dD]|(?<=\d)(?=[-+])")
_NUMBER = re.compile(rf"{FORTRAN_NUMBER}|(?i:[-+]?inf(?:inity)?)", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, '’])\d{3}(?:\1\d{3})*(?:\.\d*)?", re.ASCII)
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x2009: " ", 0x202F: " "}
# East Asian keyboards type signs, points and digits at full width.
_TYPOGRAPHY |= {ord(sign) + 0xFEE0: sign for sign in "+-.0123456789"}
_TO_POINT = {".": _TYPOGRAPHY, ",": _TYPOGRAPHY | {ord(","): ".", ord("."): ",", 0xFF0E: ","}}
_MISSING = {
    "",
    "-",
    "--",
    "–",
    "—",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "-nan",
    "null",
    "none",
}
_FAILED = re.compile(
    r"(?is)(failed|crashed|aborted|diverged|timed? ?out|(not?|did not) conv\w*)\b.*"
    r"|(fail|failure|crash|abort|\**error)(:.*)?"
)
_PENDING = re.compile(r"(?i)pending|running|queued|submitted|waiting|tbd|to ?do")


def fortran_float(text: str) -> float:
    """Convert text that matches `FORTRAN_NUMBER`."""
    return float(_EXPONENT.sub("e", text))


def parse(cell: Cell, decimal: str) -> float | None:
    """Read a cell with the given decimal mark; None if it is no number that way."""
    if not isinstance(cell, str):
        return cell
    text = cell.translate(_TO_POINT[decimal]).removeprefix("'")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text):
        return None
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else fortran_float(text)


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    """Whether a cell is one of the usual ways to leave a number out."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def says_failed(cell: Cell) -> bool:
    """Whether a cell tells that its run gave no result."""
    return bool(_FAILED.fullmatch(str(cell)))


def says_pending(cell: Cell) -> bool:
    """Whether a cell tells that its result is still to come."""
    return bool(_PENDING.fullmatch(str(cell)))
