"""The layouts that a Hamiltonian comes in, told apart by their content."""

from ...model.hamiltonian import Hamiltonian
from ..documents import is_document, parse_document, refuse_other_format
from ..text import decode, without_comments
from . import fcidump, hdf5, iqcc, json_terms, printed, sums, table, xyz
from .options import Options

__all__ = ["Options", "parse_hamiltonian"]


def parse_hamiltonian(data: bytes, options: Options) -> Hamiltonian:
    if data.startswith(hdf5.MAGIC):
        return hdf5.read(data, options, _parse_text)
    return _parse_text(decode(data), options)


def _parse_text(text: str, options: Options) -> Hamiltonian:
    bare = without_comments(text)
    head = bare.lstrip()[: 1 << 16]
    if printed.recognises(head):
        return printed.read(bare, options)
    if is_document(head) and not sums.opens_with_term(head):
        return json_terms.read(refuse_other_format(parse_document(text), "a Hamiltonian"), options)
    for layout in (fcidump, iqcc, xyz, sums):
        if layout.recognises(head):
            return layout.read(bare, options)
    return table.read(bare, options)
