"""Adding rows to a workbook, with all else in it kept byte for byte.

Saving it through openpyxl would drop the values of its formulas, and some charts and shapes.
"""

import html
import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

_ROW = re.compile(r"<(?:\w+:)?row\b([^>]*?)(?:/>|>(.*?)</(?:\w+:)?row>)", re.DOTALL)
_CONTENT = re.compile(r"<(?:\w+:)?(?:v|f|is)[ >]")
_DIMENSION = re.compile(r"<(?:\w+:)?dimension\b[^>]*/>")


def with_rows(data: bytes, sheet: str, rows: Sequence[Mapping[int, Any]]) -> bytes:
    """Return the workbook with rows, each by its columns' places, under the sheet's last entry."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        part = _part_of(old, sheet)
        for item in old.infolist():
            content = old.read(item)
            new.writestr(
                item, _extended(content.decode(), rows) if item.filename == part else content
            )
    return buffer.getvalue()


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    attributes = next(item.attrib for item in sheets if item.get("name") == sheet)
    link = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _extended(xml: str, rows: Sequence[Mapping[int, Any]]) -> str:
    xml = _DIMENSION.sub("", xml, count=1)  # The stated size is optional, and would be wrong.
    found, number = [], 0
    for match in _ROW.finditer(xml):
        number = int(stated[1]) if (stated := re.search(r"\br=.(\d+)", match[1])) else number + 1
        found.append((number, match))
    last, filled = next(pair for pair in reversed(found) if _CONTENT.search(pair[1][2] or ""))
    # Rows that hold only formatting make way for the new ones.
    resume = max(match.end() for number, match in found if number <= last + len(rows))
    prefix = filled[0][1 : filled[0].index("row")]
    new = "".join(_row(number, row) for number, row in enumerate(rows, last + 1))
    return xml[: filled.end()] + re.sub("<(/?)", rf"<\g<1>{prefix}", new) + xml[resume:]


def _row(number: int, row: Mapping[int, Any]) -> str:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    cells = []
    for place, value in sorted(row.items()):
        address = f"{get_column_letter(place + 1)}{number}"
        if isinstance(value, str):
            text = html.escape(ILLEGAL_CHARACTERS_RE.sub(" ", value), quote=False)
            cells.append(f'<c r="{address}" t="inlineStr"><is><t>{text}</t></is></c>')
        else:
            cells.append(f'<c r="{address}"><v>{value!r}</v></c>')
    return f'<row r="{number}">{"".join(cells)}</row>'
