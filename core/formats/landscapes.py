"""A general landscape, from a JSON file or the same structure in Python."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..model.arrays import Floats
from ..model.certificate import Declared, Problem
from ..model.context import Context
from ..model.covariance import Sandwich, checked_matrix
from ..model.libraries import sparse
from .documents import check_version, parse_document
from .files import PathLike, read_start
from .text import located, read_text

FORMAT = "shotcert-landscape"
VERSION = 1
_LARGEST = 1e100  # of any number, so that a product xᵀΓx stays below overflow
_KEYS = ("format", "version", "target", "contexts", "repair")
_CONTEXT_KEYS = ("name", "cost", "terms", "embedding", "covariance", "lower_covariance")


def is_landscape(path: PathLike) -> bool:
    """Whether a file opens as JSON that names the format or has a key that only landscapes have."""
    start = read_start(path).replace(b"\0", b"")
    telling = re.search(rb'"(?:shotcert-landscape"|(?:target|contexts)"\s*:\s*\[)', start)
    return telling is not None and b"shotcert-plan" not in start


def read_landscape(source: Mapping[str, Any] | PathLike) -> Problem:
    if not isinstance(source, str | os.PathLike):
        return _problem(source)
    text = read_text(source)
    with located(source):
        return _problem(parse_document(text))


def _table(value: Any, valid: tuple[str, ...], needed: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or any(key not in value for key in needed):
        raise InputError(f"expected a mapping with {' and '.join(needed)}")
    if unknown := value.keys() - {*valid}:
        raise unknown_name("key", str(next(iter(unknown))), valid)
    return value


def _numbers(value: Any, dimensions: int, what: str) -> Floats:
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise InputError(f"the rows of {what} differ in length") from None
    real = array.ndim == dimensions and array.size > 0 and array.dtype.kind in "iuf"
    if not (real and (abs(array) < _LARGEST).all()):
        kind = "matrix" if dimensions == 2 else "list"
        raise InputError(f"{what} should be a {kind} of finite real numbers")
    return array.astype(float)


def _problem(document: Any) -> Problem:

    document = _table(document, _KEYS, ("target", "contexts"))
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"the format should be {FORMAT!r}")
    check_version(document.get("version", VERSION), VERSION)
    target = _numbers(document["target"], 1, "the target")
    if not isinstance(document["contexts"], list | tuple) or not document["contexts"]:
        raise InputError("contexts should be a list with at least one entry")
    contexts, matrices = [], []
    for index, entry in enumerate(document["contexts"]):
        with located(f"context {index}"):
            contexts.append(_context(_table(entry, _CONTEXT_KEYS, ("covariance",)), len(target)))
            matrices.append(_covariance(entry, contexts[-1].width))
    repair = document.get("repair")
    repair = None if repair is None else sparse.csr_matrix(_numbers(repair, 2, "the repair map"))
    return Problem(target, contexts, Declared(matrices), repair=repair)


def _context(entry: Mapping[str, Any], size: int) -> Context:
    name = str(entry.get("name", ""))
    cost = _numbers([entry.get("cost", 1)], 1, "the cost")[0]
    if "terms" not in entry and "embedding" not in entry:
        raise InputError("give its terms, its embedding, or both")
    terms = _numbers(entry["terms"], 1, "terms") if "terms" in entry else np.arange(float(size))
    if not np.isin(terms, np.arange(size)).all() or len(set(terms)) < len(terms):
        raise InputError(f"terms should be distinct whole numbers from 0 to {size - 1}")
    if "embedding" not in entry:
        return Context(terms.astype(int), name, cost)
    embedding = _numbers(entry["embedding"], 2, "the embedding")
    used = embedding.any(axis=1)
    if len(embedding) != len(terms) or not used.any():
        raise InputError(f"the embedding should have {len(terms)} rows, and not be all zero")
    return Context(terms[used].astype(int), name, cost, embedding=embedding[used])


def _covariance(entry: Mapping[str, Any], width: int) -> Floats | Sandwich:
    def matrix(key: str) -> Floats:
        return checked_matrix(_numbers(entry[key], 2, key), width, key, mend=False)

    if "lower_covariance" not in entry:
        return matrix("covariance")
    return Sandwich(matrix("lower_covariance"), matrix("covariance"))
