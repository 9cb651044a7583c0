"""CSV in which names stay text, whatever a spreadsheet would make of them."""

import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import partial
from typing import Any

from numpy.typing import NDArray

ENCODING = "utf-8-sig"  # its mark tells Excel that it is UTF-8
DIALECTS = "comma", "semicolon"

_EXPONENT, _SCIENTIFIC = re.compile(r"e[-+]\d"), re.compile(r"\d[\d.]*e[-+]\d+")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# A formula, an error, a truth value, or anything like a number, a date or a time.
_NOT_TEXT = re.compile(
    rf"[-=+@#'\s]|(true|false)$|[\d\W]*(\d|{_MONTH}\W*\d|\d\W*{_MONTH})([\d\W]|e[-+\d]|[ap]m)*$",
    re.I,
)


def cell(value: object) -> str:
    """Text is quoted, and gets an apostrophe in front if it would be taken for something else."""
    if not isinstance(value, str):
        return str(value)
    text = "'" * bool(_NOT_TEXT.match(value)) + value
    return '"' + text.replace('"', '""') + '"'


def line(values: Iterable[object]) -> str:
    return ",".join(map(cell, values)) + "\r\n"


def lines(shared: Iterable[object], columns: Mapping[str, NDArray[Any]]) -> str:
    """A line for each row of numbers, after the cells that all of them share."""
    start = [cell(value).replace("%", "%%") for value in shared]
    numbers = ("%.12g" if one.dtype.kind == "f" else "%d" for one in columns.values())
    form = ",".join([*start, *numbers]) + "\r\n"
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return with_plain_decimals("".join([form % row for row in rows]))


def with_plain_decimals(text: str) -> str:
    """Some spreadsheets take 1.6e-05 for text."""
    if not _EXPONENT.search(text):
        return text
    return _outside_quotes(partial(_SCIENTIFIC.sub, lambda number: f"{Decimal(number[0]):f}"), text)


def with_semicolons(text: str) -> str:
    """For spreadsheets whose decimal mark is a comma."""
    return _outside_quotes(lambda part: part.replace(",", ";").replace(".", ","), text)


def _outside_quotes(change: Callable[[str], str], text: str) -> str:
    parts = text.split('"')
    parts[::2] = map(change, parts[::2])
    return '"'.join(parts)
