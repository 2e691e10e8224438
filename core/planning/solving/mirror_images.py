"""Orbital rotations in the planner, which averages them over the molecule's symmetries.

A symmetry that flips the signs of some orbitals takes a rotation to a mirror image with the same
covariance. Equal weights on all the images cancel every string that breaks the symmetry, so the
search needs only the others as coordinates. The plan then lists each image as a context of its own,
and the verifier knows nothing of this.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...certificate.extensions.expansion import scores_of
from ...certificate.extensions.rotations import read_rotation
from ...errors import InputError
from ...interfaces.config import Config, changed_settings, overridden
from ...interfaces.covariance import Covariance, StateCovariance
from ...kernels.paulis.grouping import insert_in_order
from ...model.arrays import Ints, popcount, row_reduce, unpack
from ...model.certificate import MIN_SHOTS, Certificate, Run
from ...model.circuit import Circuit
from ...model.context import Context, Rule
from ...model.observables import with_rows
from ...model.paulis import Paulis
from ...model.rotation import Encoding, Rotation
from ...model.state import State

_MOST_SYMMETRIES = 3  # as many as a point group has; each doubles the circuits
_MANY_STRINGS = 3000  # past this a rotation is dearer to solve with than all plain contexts
_ROTATION_GAP = 1e-3  # whole shots for so many circuits cost as much
_FEWEST_SHOTS = 50_000  # of a fixed total, so that two for each of 1,000 images cost little


def mirrors_for(terms: Paulis, covariance: Covariance, config: Config) -> "Mirrors | None":
    """None where the images could not all be run, or the state's symmetries are not known."""
    is_tight = config.shots is not None and config.shots < _FEWEST_SHOTS
    if is_tight or config.max_circuits is not None or not isinstance(covariance, StateCovariance):
        return None
    return Mirrors(terms, covariance.state) if isinstance(covariance.state, State) else None


class Mirrors:
    """The Z-strings that commute with every term, and have one value on the state."""

    def __init__(self, terms: Paulis, state: State) -> None:
        self._terms, self._state = terms, state
        self.averaged = cache(self._averaged)

    def _symmetries(self) -> Paulis:
        terms, state = self._terms, self._state
        masks = np.vstack([terms.x, state.determinants ^ state.determinants[0]])
        masks = unpack(np.unique(masks, axis=0), terms.qubits)
        pivots = row_reduce(masks)
        free = np.setdiff1d(np.arange(terms.qubits), pivots)
        null = np.eye(terms.qubits, dtype=np.uint8)[free]
        null[:, pivots] = masks[: len(pivots), free].T
        return Paulis.diagonal(null)

    def _averaged(self, encoding: Encoding) -> Encoding:
        broken = (~encoding.strings.commutes(self._symmetries())).astype(np.uint8)
        independent = row_reduce(np.unique(broken, axis=0))[:_MOST_SYMMETRIES]
        if not len(independent):
            return encoding
        return replace(encoding, classes=broken[:, independent] @ 2 ** np.arange(len(independent)))


def placed(context: Context, paulis: Paulis, declared: Sequence[Context]) -> Context:
    """A context given by its circuit and parities, on these coordinates.

    An orbital rotation is averaged as the declared ones of its encoding are.
    """
    circuit, parities = context.circuit, context.parities
    if circuit is None or parities is None:
        raise InputError("a context has parities, but no circuit for them")
    if parities.qubits != paulis.qubits or not circuit.fits(paulis.qubits):
        raise InputError(f"the circuit or parities of a context do not fit {paulis.qubits} qubits")
    strings, embedding = scores_of(circuit, parities)
    if isinstance(embedding, Rotation):
        own = embedding.encoding
        encodings = (c.embedding.encoding for c in declared if isinstance(c.embedding, Rotation))
        alike = (e for e in encodings if e.decoder == own.decoder and (e.modes == own.modes).all())
        embedding = replace(embedding, encoding=next(alike, own))
        strings = own.strings[embedding.encoding.kept]
    if ((terms := paulis.find(strings)) < 0).any():
        raise InputError("the scores of a circuit need strings that are not coordinates")
    return replace(context, terms=terms, embedding=embedding)


def is_averaged(context: Context) -> bool:
    rotation = context.embedding
    return isinstance(rotation, Rotation) and rotation.encoding.classes is not None


def most_images(context: Context) -> int:
    """How many contexts of the plan this one may become."""
    rotation = context.embedding
    classes = rotation.encoding.classes if isinstance(rotation, Rotation) else None
    return 1 if classes is None else 2 ** int(classes.max()).bit_length()


def is_large_rotation(context: Context) -> bool:
    """The solver can only iterate on such a one, and it is too dear to check unless it is used."""
    return isinstance(context.embedding, Rotation) and len(context.terms) > _MANY_STRINGS


def for_rotations(config: Config, contexts: Sequence[Context]) -> Config:
    """Loosen the default gap for large rotations."""
    is_slow = any(map(is_large_rotation, contexts)) and "gap" not in changed_settings(config)
    return overridden(config, gap=_ROTATION_GAP) if is_slow else config


def with_images(certificate: Certificate, cover: Rule, shots: int | None) -> Certificate:
    """The same plan with every average written out, and the strings that cancel as ghosts.

    Contexts of the rule `cover` are declared for those strings, to take the verifier's rounding.
    `shots` is the total that was asked for, if any.
    """
    problem = certificate.problem
    if problem.paulis is None or not any(map(is_averaged, problem.contexts)):
        return certificate
    paulis, places = problem.paulis, dict[Encoding, Ints]()
    contexts, fragments, spans = list[Context](), [], []
    for context, fragment in zip(problem.contexts, certificate.fragments, strict=True):
        images = [context]
        if isinstance(rotation := context.embedding, Rotation) and is_averaged(context):
            if (encoding := rotation.encoding) not in places:
                paulis = paulis.extended(encoding.strings[paulis.find(encoding.strings) < 0])
                places[encoding] = paulis.find(encoding.strings)
            images = _images(replace(context, terms=places[encoding]), encoding)
        spans.append(range(len(contexts), len(contexts) + len(images)))
        contexts += images
        fragments += [fragment / len(images)] * len(images)
    added = len(paulis) - len(problem.paulis)
    for terms in insert_in_order(paulis, cover, np.arange(len(problem.paulis), len(paulis))):
        contexts.append(Context(terms, cover.name, cover.cost))
        fragments.append(np.zeros(len(terms)))
    shifts = problem.shifts
    if shifts is not None:
        shifts = replace(shifts, matrix=with_rows(shifts.matrix, len(paulis)))
    target, witness = (np.pad(v, (0, added)) for v in (problem.target, certificate.witness))
    whole = replace(problem, target=target, contexts=contexts, paulis=paulis, shifts=shifts)
    runs = [
        Run(
            index,
            max(MIN_SHOTS, -(-run.shots // len(span))) if len(span) > 1 else run.shots,
            run.weights / len(span),
            contexts[index].circuit or run.circuit,
            run.parities,
        )
        for run in certificate.runs
        for span in [spans[run.context]]
        for index in span
    ]
    runs = runs if shots is None else _within_total(runs, shots)
    return Certificate(whole, fragments, witness, sorted(runs, key=lambda run: -run.shots))


def _within_total(runs: Sequence[Run], total: int) -> list[Run]:
    """The shots that rounding up added come off the runs in proportion to what they can spare."""
    shots = np.array([run.shots for run in runs])
    spare = np.cumsum(np.maximum(shots - MIN_SHOTS, 0))
    excess = int(shots.sum()) - total
    if excess <= 0:
        return list(runs)
    taken = np.diff([0, *(int(part) * excess // int(spare[-1]) for part in spare)])
    return [replace(run, shots=int(left)) for run, left in zip(runs, shots - taken, strict=True)]


def _images(context: Context, encoding: Encoding) -> list[Context]:
    """A symmetry reverses each Givens rotation between two orbitals of which it flips one."""
    assert context.circuit and context.parities and encoding.classes is not None
    size, modes = encoding.modes.shape[1], encoding.modes.ravel().tolist()
    hops = encoding.classes[: 2 * size**2].reshape(2 * size, size)  # the B_pq of each spin
    gates = context.circuit.gates()
    circuits: dict[Circuit, None] = {}
    turning = [at for at, gate in enumerate(gates) if gate.angle is not None][::2]
    lower = np.array([modes.index(gates[at].qubits[0]) for at in turning], int)
    breaks = hops[lower, lower % size + 1].astype(np.uint64)
    for symmetry in range(most_images(context)):
        image = list(gates)
        for at in np.array(turning, int)[popcount(breaks[:, None] & np.uint64(symmetry)) % 2 == 1]:
            image[at : at + 2] = [g._replace(angle=-(g.angle or 0.0)) for g in gates[at : at + 2]]
        circuits[Circuit.from_gates(image)] = None
    return [
        replace(context, circuit=circuit, embedding=read_rotation(circuit, context.parities))
        for circuit in circuits
    ]
