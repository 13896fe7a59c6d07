"""Text with ``{{ name }}`` and ``{{ name:format }}`` fields."""

import codecs
import re
from contextlib import suppress
from typing import Any, NamedTuple

from designpoint._core.errors import InputError
from designpoint._core.tables._sources import STRAY_BYTE, western

_FIELD = re.compile(r"""\{\{\s*(?:["'](\{\{)["']|([^{}\n]*?))\s*\}\}""")
_FORMAT = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d{0,3})(\.\d{1,2})?[deEfFgGs]?")
_REAL = re.compile(r"([<>^]?(?:[1-9]\d{0,2})?)r")
_WIDTH_ONLY = re.compile(r"([<>^]?)(?:[1-9]\d*)?")
_UTF16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Field(NamedTuple):
    """``place`` says where the field stands, for messages."""

    name: str
    format: str
    place: str

    @property
    def follows_type(self) -> bool:
        """Whether it writes 2 and 2.0 differently."""
        return bool(_WIDTH_ONLY.fullmatch(self.format))


class Template:
    """A parsed template. All but its fields is written back byte for byte."""

    def __init__(self, source: bytes | str, title: str) -> None:
        self._encoding = "utf-8"
        if isinstance(source, bytes):
            self._encoding = _UTF16.get(source[:2], "utf-8")
            try:
                source = source.decode(self._encoding, "surrogateescape")
            except UnicodeError as error:
                raise InputError(f"{title} is not valid {self._encoding}: {error}.") from None
        # Bytes that are no UTF-8 come of a Windows code page, which text values must then share.
        self._western = bool(STRAY_BYTE.search(source)) and STRAY_BYTE.sub("", source).isascii()
        self._parts: list[str | Field] = []
        position, line = 0, 1
        for match in [*_FIELD.finditer(source), None]:
            text = source[position : match.start() if match else None]
            if "{{" in text:
                line += text[: text.index("{{")].count("\n")
                raise InputError(
                    f"{title}, line {line}: this '{{{{' opens no field. "
                    'Write {{ name }}, or {{ "{{" }} for the braces themselves.'
                )
            line += text.count("\n")
            self._parts.append(text)
            if match:
                self._parts.append(match[1] or _parse(match[2], f"{title}, line {line}"))
                position, line = match.end(), line + match[0].count("\n")

    @property
    def fields(self) -> list[Field]:
        """The fields, in order."""
        return [part for part in self._parts if isinstance(part, Field)]

    def fill(self, point: dict[str, Any], number_width: int | None) -> str:
        """Return the text for one point."""
        return "".join(
            part
            if isinstance(part, str)
            else self._recoded(write_field(part, point[part.name], number_width))
            for part in self._parts
        )

    def _recoded(self, text: str) -> str:
        if self._western:
            with suppress(UnicodeError):
                return text.encode("cp1252").decode("utf-8", "surrogateescape")
        return text

    def encode(self, text: str) -> bytes:
        """Encode filled text as the template was."""
        return text.encode(self._encoding, "surrogateescape")


def _parse(content: str, place: str) -> Field:
    name, _, form = western(content.encode(errors="surrogateescape")).partition(":")
    if not name.strip() or not (_FORMAT.fullmatch(form := form.strip()) or _REAL.fullmatch(form)):
        raise InputError(
            f"{place}: cannot read the field {{{{ {content} }}}}. Write {{{{ name }}}}, or add "
            "a width or a Python format: {{ name:8r }}, {{ name:12.5e }}."
        )
    return Field(name.strip(), form, place)


def write_field(field: Field, value: Any, number_width: int | None) -> str:
    """Format a value. One that overflows its stated width would shift the columns after it."""
    if real := _REAL.fullmatch(field.format):
        if isinstance(value, str):
            raise InputError(f"{field.place}: {field.name} = {value!r} is no number.")
        field, value = field._replace(format=real[1]), float(value)
    parts = _FORMAT.fullmatch(field.format)
    width = int(parts["width"] or 0) if parts else 0
    try:
        if isinstance(value, float) and field.format.endswith("d") and value.is_integer():
            text = format(int(value), field.format)
        elif isinstance(value, float) and (plain := _WIDTH_ONLY.fullmatch(field.format)):
            text = format(_fit(value, width or number_width), f"{plain[1] or '>'}{width or ''}")
        else:
            text = format(value, field.format)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{field.place}: cannot write {field.name} = {value!r} as {field.format!r}: {error}."
        ) from None
    if width and len(text) > width:
        raise InputError(
            f"{field.place}: {field.name} = {text} does not fit its {width} columns. "
            f"{{{{ {field.name}:{width}r }}}} writes as many digits as do."
        )
    return text


def _fit(value: float, width: int | None) -> str:
    """Write the nearest number that fits, exactly if possible, and always with a decimal point.

    Fortran reads digits without a point as having implied decimals.
    """
    exact = repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
    if width is None or len(exact) <= width:
        return exact
    forms = []
    for decimals in range(min(width, 17)):
        mantissa, _, exponent = format(value, f"#.{decimals}e").partition("e")
        forms += [f"{mantissa}e{int(exponent)}", format(value, f"#.{decimals}f")]
    forms += [format(value, f"#.{decimals}f") for decimals in range(17, width)]
    # Too few columns must not turn a number into zero, or into infinity by rounding up.
    fitting = [t for t in forms if len(t) <= width and abs(float(t) - value) <= 0.05 * abs(value)]
    return min(fitting, key=lambda text: abs(float(text) - value), default=exact)
