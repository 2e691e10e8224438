"""Lines split into cells, whichever separator a spreadsheet or a person used."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ..errors import InputError
from .text import quoted

# Empty rows, the rules under a header, and the separator hint that Excel reads.
_FILLER = re.compile(r'[\s,;|"]*+|[\s|:+]*+[-=]{3}[\s|:+=-]*+|sep=.\s*', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*+)"|((?:\([^()]*+\)|\S)++)')
_DECIMAL_COMMA = re.compile(r"(?<![\w.,])[0-9.]++,[0-9][0-9eEdD.+-]*+(?![\w,])")


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    def error(self, expected: str) -> InputError:
        return InputError(f"line {self.line}: expected {expected}, found {quoted(self.text)}")


def split_rows(text: str, *, decimal_commas: bool = True) -> Iterator[Row]:
    """The rows that hold something, from text without comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if not _FILLER.fullmatch(line):
            try:
                yield Row(number, line.strip(), _cells(line, decimal_commas))
            except csv.Error as error:
                raise InputError(f"line {number}: cannot split it into cells ({error})") from None


def header_columns(row: Row, roles: Mapping[str, Collection[str]]) -> dict[str, int]:
    """The column of each role that this row names, if it is a header."""
    columns: dict[str, int] = {}
    for column, cell in enumerate(row.cells):
        name = re.sub(r"\([^()]*+\)|\[[^][]*+\]|[^a-z]", "", cell.lower())
        for role, names in roles.items():
            if name in names or name.removesuffix("s") in names:
                if role in columns:
                    if len(columns) == 1:  # one name twice, and no other: not a header
                        return {}
                    raise InputError(f"line {row.line}: two columns could hold the {role}")
                columns[role] = column
    return columns


def _separator(line: str, decimal_commas: bool) -> str | None:
    """The mark between the cells, or None if spaces part them."""
    for mark in ";|":
        if mark in line:
            return mark
    if "\t" in line.strip() and not re.search(r",[ \t]*\t|\t,", line):  # not padding by a comma
        return "\t"
    if "," in line and not (decimal_commas and _has_decimal_comma(line)):
        return ","
    return None


def _cells(line: str, decimal_commas: bool) -> list[str]:
    separator = _separator(line, decimal_commas)
    if separator is None:
        cells = [inside or bare for inside, bare in _WORD.findall(line)]
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _has_decimal_comma(line: str) -> bool:
    """As in `ZI 0,5`: spaces part the cells, and every comma lies inside a number."""
    return len(line.split()) > 1 and "," not in _DECIMAL_COMMA.sub("", line)
