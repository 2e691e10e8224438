"""Tables of a key and a number, such as a Pauli label and its coefficient."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

from ..errors import InputError
from .numbers import is_number, parse_column
from .rows import Row, header_columns, split_rows
from .text import quoted

_VALUE_NAMES = {
    "number": (
        *("coefficient", "coeff", "coef", "weight", "value", "amplitude"),
        *("real", "re", "realpart", "coeffreal", "coefficientreal"),
    ),
    "imaginary part": ("imag", "im", "imaginary", "imaginarypart", "coeffimag", "coefficientimag"),
}
_SENTENCE = 3  # words, which is more than a row's key and number could be mistyped into
_STARTS_AS_NUMBER = re.compile(r"[+-]?\(?[+-]?[.,]?[0-9]|[+-]?(?:nan|inf)$|[+-]$", re.IGNORECASE)


@dataclass(frozen=True)
class KeyKind:
    """What the keys of a table look like."""

    expected: str  # a row, in words
    names: Collection[str]  # of the key's column in a header
    matches: Callable[[str], object]
    resembles: Callable[[str], object]  # also true of a mistyped key
    leads: bool = False  # a key could pass for a number, so it must come first


def read_pairs(text: str, kind: KeyKind) -> tuple[list[tuple[int, str, complex]], list[str]]:
    """(line, key, number) for each row, and a note on each title that was passed over."""
    titles, columns, rows = _sections(list(split_rows(text)), kind)
    if columns and len(titles[-1].cells) == len(rows[0].cells):
        pairs = _by_header(rows, columns, len(titles.pop().cells), kind)
    else:
        pairs = _by_content(_joined(rows, kind), kind)
        if not columns and kind.matches(rows[0].filled[0]):
            _refuse_mistyped_keys(titles, len(pairs[0][1]), kind)
    return pairs, [title_note(row.line, row.text) for row in titles]


def title_note(line: int, text: str) -> str:
    return f"line {line} was taken as a title: {quoted(text)}"


def is_title(line: str, kind: KeyKind) -> bool:
    """Whether a line is words, and could not be a row with a mistake in it."""
    words = _words(line)
    if not words:
        return False
    prose = [word for word in words if re.fullmatch(r"[^\W\d]{2}[\w.-]*", word)]
    if len(words) == len(prose) >= _SENTENCE and not any(map(is_number, words)):
        return not kind.matches(words[0]) and not kind.matches(words[-1])
    if sum(not kind.resembles(word) and not is_number(word) for word in prose) >= _SENTENCE:
        # A row may have a remark after it, so only the opening decides.
        opening = words[:2]
        has_key = any(map(kind.matches, opening))
        mistyped_row = any(map(kind.resembles, opening)) and any(map(is_number, opening))
        return not has_key and not mistyped_row
    return not _STARTS_AS_NUMBER.match(words[0]) and not any(map(kind.resembles, words))


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;|\"'*:<>\[\]]+", line)


def _sections(rows: list[Row], kind: KeyKind) -> tuple[list[Row], dict[str, int], list[Row]]:
    """The titles with any header last, that header's columns, and the rows of data."""
    for place, row in enumerate(rows):
        columns = header_columns(row, {"key": kind.names, **_VALUE_NAMES})
        if "key" in columns and "number" in columns:
            if place + 1 == len(rows):
                raise InputError(f"line {row.line}: no rows follow the header")
            return rows[: place + 1], columns, rows[place + 1 :]
        if not is_title(row.text, kind):
            return rows[:place], {}, rows[place:]
    if not rows:
        raise InputError("the file is empty")
    raise rows[0].error(kind.expected)


def _refuse_mistyped_keys(titles: list[Row], width: int, kind: KeyKind) -> None:
    for row in titles:
        first, *rest = _words(row.text)
        numbers = [word for word in rest if is_number(word)]
        ends_as_row = rest and is_number(rest[-1]) and (numbers == rest or not rest[-1].isdecimal())
        if ends_as_row or (numbers and len(first) == width):
            raise InputError(f"{row.error(kind.expected)}. If it is a title, put # before it")


def _joined(rows: list[Row], kind: KeyKind) -> list[Row]:
    """Rows with the key and the number on one line, where the file gives each its own."""
    if len(rows) < 2 or any(len(row.filled) != 1 for row in rows[:2]):
        return rows
    joined = [
        Row(first.line, f"{first.text} {second.text}", first.filled + second.filled)
        for first, second in zip(rows[::2], rows[1::2], strict=False)
    ]
    return joined + rows[2 * len(joined) :]


def _by_content(rows: list[Row], kind: KeyKind) -> list[tuple[int, str, complex]]:
    keys, numbers = [], []
    for row in rows:
        key, number = _split(row, kind)
        keys.append(key)
        numbers.append((row.line, number))
    values = parse_column(numbers)
    return [(row.line, key, value) for row, key, value in zip(rows, keys, values, strict=True)]


def _split(row: Row, kind: KeyKind) -> tuple[str, str]:
    cells = [cell.removesuffix(":") for cell in row.filled if cell not in ("*", ":", "=")]
    if len(cells) > 2 and cells[0] in ("+", "-") and cells[1][:1] not in "+-":
        cells[:2] = [cells[0] + cells[1]]
    if len(cells) > 1:
        key = " ".join(cells[:-1])
        if kind.matches(key):
            return key, cells[-1]
        key = " ".join(cells[1:])
        if not kind.leads and kind.matches(key):
            return key, cells[0]
    if len(cells) == 3 and sum(map(is_number, cells)) >= 2:
        raise InputError(
            f"{row.error(kind.expected)}. Two numbers are ambiguous: write a decimal point for a "
            "decimal comma, or name the columns in a header (real, imag)"
        )
    if not any(map(is_number, cells)) and len(cells) > 1:
        raise InputError(f"{row.error(kind.expected)}. If it is a title, put # before it")
    raise row.error(kind.expected)


def _by_header(
    rows: list[Row], columns: dict[str, int], width: int, kind: KeyKind
) -> list[tuple[int, str, complex]]:
    for row in rows:
        if len(row.cells) <= max(columns.values()) or any(row.cells[width:]):
            raise row.error(f"{width} cells, as in the header")
        if not kind.matches(row.cells[columns["key"]]):
            raise row.error(kind.expected)
    values = parse_column([(row.line, row.cells[columns["number"]]) for row in rows])
    if (column := columns.get("imaginary part")) is not None:
        parts = parse_column([(row.line, row.cells[column]) for row in rows])
        values = [real + 1j * imag for real, imag in zip(values, parts, strict=True)]
    return [(r.line, r.cells[columns["key"]], v) for r, v in zip(rows, values, strict=True)]
