"""TOML as people type it."""

import re
import tomllib
from typing import Any

from ..errors import InputError
from .files import PathLike
from .numbers import is_ambiguous
from .text import UNDECODED, line_at, located, plain, quoted, read_text

# Strings and comments come first, so that nothing inside them is taken for a value.
_PIECE = re.compile(
    r"""(?P<string>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+')
    | (?P<comment>\#.*)
    | [“„«](?P<double>[^“”»\n]*+)[“”»"] | [‘‚](?P<single>[^‘’\n]*+)[‘’']
    | [^"'\#“„«‘‚]++""",
    re.VERBOSE,
)
_SETTING = re.compile(r"^([ \t]*+[\w.-]++[ \t]*+=[ \t]*+)(\S++)(?=[ \t]*+$)", re.MULTILINE)
_NUMBER = re.compile(r"([+-]?)(?=[.,]?[0-9])([0-9]*+)(?:([.,])([0-9]*+))?(?:[eEdD]([+-]?[0-9]+))?")


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file, forgiving the spellings that have only one meaning."""
    text = read_text(path)
    with located(path):
        return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return _load(text)
    except InputError:
        return _load(_PIECE.sub(_repair, text))


def _load(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_explain(text, str(error))) from None
    for piece in _PIECE.finditer(text):
        if piece["string"] and UNDECODED in piece[0]:
            raise InputError(f"line {line_at(text, piece.start())}: cannot read {quoted(piece[0])}")
    return table


def _explain(text: str, cause: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", cause)
    number = int(place[1]) if place else text.rstrip().count("\n") + 1
    line = text.split("\n")[number - 1].strip()
    hint = "A setting reads key = value, with text in quotes, and a comment starts with #"
    if "\\" in line:
        hint = "Put a path with backslashes in single quotes"
    elif "overwrite" in cause or "twice" in cause:
        hint = "It is given twice: keep one"
    return f"line {number}: {quoted(line)} is not valid TOML ({cause.split(' (at ')[0]}). {hint}"


def _repair(piece: re.Match[str]) -> str:
    if piece["string"] or piece["comment"]:
        return piece[0]
    if piece["double"] is not None:
        return f'"{piece["double"]}"'
    if piece["single"] is not None:
        return f"'{piece['single']}'"
    text = plain(piece[0])
    lines_before = line_at(piece.string, piece.start()) - 1

    def respelled(setting: re.Match[str]) -> str:
        key, word = setting.groups()
        return key + _value(word, lines_before + line_at(text, setting.start()))

    return _SETTING.sub(respelled, text)


def _value(word: str, line: int) -> str:
    if word.lower() in ("true", "false"):
        return word.lower()
    number = _NUMBER.fullmatch(word)
    if not number:
        return word
    sign, whole, mark, fraction, exponent = number.groups()
    if mark == "," and is_ambiguous(word):
        raise InputError(
            f"line {line}: {word} is ambiguous: write {word.replace(',', '.')} "
            f"or {word.replace(',', '')}"
        )
    decimals = f".{fraction or 0}" if mark else ""
    return f"{sign}{whole or 0}{decimals}" + (f"e{exponent}" if exponent else "")
