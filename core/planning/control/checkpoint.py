"""Save a long search as it goes, so that a later run takes it up where it stopped."""

import hashlib
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from ...errors import InputError
from ...formats.files import check_writable, read_bytes, write_file
from ...formats.plan_schema import Round
from ...interfaces.config import changed_settings
from ...interfaces.registry import name_of
from ...model.circuit import Circuit
from ...model.context import Context
from ...model.paulis import Paulis
from ...model.state import State
from ..setup.dictionary import check_offer
from ..solving.mirror_images import placed
from ..solving.solver import Solved
from ..solving.workspace import Workspace

FORMAT = "shotcert-checkpoint"
VERSION = 1
_FIRST_DEFAULT_DEPOLARIZE = 1e-4  # a search saved under it resumes with its contexts solved again
_INTERVAL = 2.0  # seconds between saves of the fitness cache
# These may change between the runs of one search.
_FREE = (
    "time_limit",
    "rounds",
    "evaluations",
    "executor",
    "checkpoint",
    "precision",
    "shots",
    "shallower",
)
# The key of version 1 is made of these, in this order. A newer setting counts only when it is used.
_ALWAYS_KEYED = (
    "contexts",
    "start",
    "cap",
    "covariance",
    "reference",
    "state",
    "depolarize",
    "pilot",
    "counts",
    "delta",
    "radius",
    "solver",
    "gap",
    "pricing",
    "ghosts",
    "max_circuits",
    "search",
    "cost",
    "cost_weight",
    "max_two_qubit_gates",
    "seed",
    "warm_start",
    "options",
)


class _Context(msgspec.Struct):
    terms: list[int]
    kind: str
    cost: float
    circuit: str | None
    parities: list[str] | None = None  # with these, the terms follow from the circuit


class _Solved(msgspec.Struct):
    contexts: list[int | _Context]  # a number is a place in the pool
    fragments: list[list[float]]
    witness: list[float]
    weights: list[float]
    gap: float
    status: Any = "optimal"


class _Pricing(msgspec.Struct):
    ghosts: list[str]
    current: _Solved
    best: _Solved
    history: list[Round]


class _File(msgspec.Struct):
    format: str
    version: int
    key: str
    pricing: _Pricing | None = None
    fitness: dict[str, tuple[list[float], list[float]]] = {}  # weights and witness, by subset


@dataclass
class Progress:
    """Where pricing stands between two rounds."""

    current: Solved
    best: Solved
    history: list[Round] = field(default_factory=list)


class Checkpoint:
    """Does nothing unless the config names a file."""

    def __init__(self, work: Workspace, pool: Sequence[Context]) -> None:
        self._work, self._pool, self._path = work, pool, work.config.checkpoint
        self._size, self._saved = len(work.paulis), time.monotonic()
        self._file = _File(FORMAT, VERSION, "" if self._path is None else self._key())
        if self._path is None:
            return
        check_writable(self._path)
        if os.path.exists(self._path):
            try:
                found = msgspec.json.decode(read_bytes(self._path), type=_File)
            except msgspec.MsgspecError as error:
                raise InputError(f"{self._path} is not a shotcert checkpoint: {error}") from None
            keys = [self._file.key]
            if work.config.depolarize is None:
                keys.append(self._key(_FIRST_DEFAULT_DEPOLARIZE))
            if (found.format, found.version) != (FORMAT, VERSION) or found.key not in keys:
                raise InputError(
                    f"the checkpoint {self._path} is for another problem or other settings"
                )
            self._is_stale = found.key != self._file.key
            self._file.pricing = found.pricing
            self._file.fitness = {} if self._is_stale else found.fitness

    def _key(self, depolarize: float | None = None) -> str:
        work, digest = self._work, hashlib.sha256()
        changed = changed_settings(work.config)
        newer = [key for key in changed if key not in (*_ALWAYS_KEYED, *_FREE)]
        for key in _ALWAYS_KEYED:
            digest.update(_spelled(getattr(work.config, key)).encode())
        for key in newer:
            digest.update(_spelled([key, getattr(work.config, key)]).encode())
        parts = [work.paulis.x, work.paulis.z, work.target, *(c.terms for c in self._pool)]
        if (state := work.covariances.state) is not None:
            if isinstance(state, State):
                parts += [state.determinants, state.amplitudes.round(9) + 0.0]
            parts.append(np.array(depolarize or state.depolarize))
        for part in parts:
            digest.update(part.tobytes())
        return digest.hexdigest()

    @property
    def fitness(self) -> dict[str, tuple[list[float], list[float]]]:
        return self._file.fitness

    def save(self, *, now: bool = True) -> None:
        if self._path is not None and (now or time.monotonic() > self._saved + _INTERVAL):
            write_file(self._path, msgspec.json.encode(self._file))
            self._saved = time.monotonic()

    def save_pricing(self, progress: Progress) -> None:
        if self._path is not None:
            pair = (self._stored(progress.current), self._stored(progress.best))
            ghosts = self._work.paulis[self._size :].labels()
            self._file.pricing = _Pricing(ghosts, *pair, list(progress.history))
            self.save()

    def resume_pricing(self) -> Progress | None:
        if (saved := self._file.pricing) is None:
            return None
        work = self._work
        try:
            ghosts = Paulis.from_labels(saved.ghosts, work.paulis.qubits)
            work.covariances.use(work.paulis[: self._size].extended(ghosts))
            return Progress(
                self._restored(saved.current), self._restored(saved.best), [*saved.history]
            )
        except Exception as error:
            raise InputError(f"the checkpoint {self._path} is damaged: {error}") from error

    def _stored(self, solved: Solved) -> _Solved:
        places = {context: at for at, context in enumerate(self._pool)}
        contexts = [places[c] if c in places else _record(c) for c in solved.contexts]
        fragments = [fragment.tolist() for fragment in solved.fragments]
        return _Solved(
            contexts,
            fragments,
            solved.witness.tolist(),
            solved.weights.tolist(),
            solved.gap,
            solved.status,
        )

    def _restored(self, saved: _Solved) -> Solved:
        contexts = []
        for entry in saved.contexts:
            if isinstance(entry, int):
                contexts.append(self._pool[entry])
            else:
                circuit = None if entry.circuit is None else Circuit(entry.circuit)
                context = Context(np.array(entry.terms, int), entry.kind, entry.cost, circuit)
                if entry.parities is None:
                    check_offer(context, self._work.paulis, "a context")
                else:
                    context = replace(context, parities=Paulis.from_labels(entry.parities))
                    context = placed(context, self._work.paulis, self._pool)
                contexts.append(context)
        fragments = [np.reshape(x, c.width) for x, c in zip(saved.fragments, contexts, strict=True)]
        pair = (fragments, np.array(saved.witness), np.reshape(saved.weights, len(contexts)))
        if self._is_stale:
            return self._work.solve(contexts, saved.gap, pair[2])
        return Solved(self._work.landscape(contexts), *pair, saved.gap, saved.status)


def _record(context: Context) -> _Context:
    circuit = context.circuit.text if context.circuit else None
    if context.parities is not None:
        return _Context([], context.kind, context.cost, circuit, context.parities.labels())
    return _Context(context.terms.tolist(), context.kind, context.cost, circuit)


def _spelled(value: Any) -> str:
    """A setting as text that is the same in another process."""
    if isinstance(value, dict):
        return _spelled(sorted(value.items()))
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_spelled, value))}]"
    return repr(value) if isinstance(value, str | int | float | None) else name_of(value)
