"""Baselines from classical shadows: product bases, drawn at random or chosen shot by shot.

Letters are numbered as in `Paulis.codes`: 0, 1, 2, 3 for I, X, Z, Y.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.covariance.state_covariance import state_covariance, state_means
from ..kernels.information.design import Information
from ..kernels.paulis.grouping import by_magnitude, compatibility, extend_groups, insert_in_order
from ..model.arrays import Array, Floats, Ints
from ..model.context import Context, Rule
from ..model.hamiltonian import Hamiltonian
from ..model.landscape import Landscape
from ..model.paulis import Paulis
from ..model.state import State
from .groupings import best_split
from .schedules import Schedule, Unsuited, pooled

DUAL_FRAME_QUBITS = 5  # its scores are all 4ⁿ - 1 Pauli strings
_ETA = 0.9  # the derandomisation's accuracy parameter, as its authors set it
_XYZ = np.array([1, 3, 2])  # the order in which letters win a tie
_MOST_SURPRISE = 200  # -log of the chance to read a term; its exponential must stay far from inf
_PAIRS_AT_ONCE = 2**22  # of terms, to bound the memory
_BIASING_CYCLES = 500  # at most
_SETTLED = 1e-9  # a cycle that moves no chance by more than this is the last
_LEAST_MASS = 1e-60  # of the largest, so that a letter in use never gets the chance 0
_LEAST_WEIGHT = 1e-12  # of the largest coefficient, as the derandomisation divides by the weights
_TINY = 1e-300  # stands in for 0 under a logarithm, and where a gain has underflowed


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Every shot measures qubit q in the letter a with probability chances[q, a - 1]."""

    chances: Floats

    def variances(self, hamiltonian: Hamiltonian, state: State) -> tuple[float, float]:
        """Stratified, Σ h_P h_Q f_PQ Γ_PQ, and randomised, Σ h_P h_Q f_PQ ⟨PQ⟩ - ⟨H⟩².

        f_PQ is 0 unless P and Q fit one basis, and then is Π 1/chance over their shared letters.
        """
        paulis, target = hamiltonian.paulis, hamiltonian.coefficients
        letters = _letters(paulis)
        rule = Rule.product(paulis.qubits)
        surprise = -np.log(np.where(self.chances > 0, self.chances, 1)).ravel()
        if (letters @ surprise).max() > _MOST_SURPRISE:
            raise Unsuited("random bases would almost never read terms on so many qubits")
        energies = target * state_means(state, paulis)
        stratified = drawn = 0.0
        batches = math.ceil(len(paulis) ** 2 / _PAIRS_AT_ONCE)
        for rows in np.array_split(np.arange(len(paulis)), batches):
            factors = np.exp((letters[rows] * surprise) @ letters.T)
            factors *= compatibility(paulis, rule, rows)
            covariance = state_covariance(state, paulis[rows], paulis)
            stratified += target[rows] @ (factors * covariance) @ target
            drawn += energies[rows] @ factors @ energies
        stratified = max(0.0, float(stratified))
        return stratified, stratified + max(0.0, float(drawn - energies.sum() ** 2))

    def sample(self, paulis: Paulis, shots: int, seed: int) -> list[Context]:
        """The distinct settings that this many shots draw."""
        random = np.random.default_rng(seed)
        codes = paulis.codes()
        bases = np.transpose([1 + random.choice(3, shots, p=row) for row in self.chances])
        read = {tuple(_read_by(codes, basis)) for basis in np.unique(bases, axis=0)}
        return [Context(np.array(terms), "qwc") for terms in sorted(read) if terms]


def _letters(paulis: Paulis) -> Floats:
    """Entry (j, 3q + a - 1) is 1 if string j has the letter a on qubit q."""
    return (paulis.codes()[:, :, None] == np.arange(1, 4)).reshape(len(paulis), -1).astype(float)


def _read_by(codes: Array, basis: Array) -> Ints:
    return np.flatnonzero(((codes == 0) | (codes == basis)).all(axis=1))


def uniform(hamiltonian: Hamiltonian) -> Ensemble:
    return Ensemble(np.full((hamiltonian.qubits, 3), 1 / 3))


def locally_biased(hamiltonian: Hamiltonian) -> Ensemble:
    """The chances that minimise the convex cost Σ h_P² / (the chance of reading P)."""
    codes = hamiltonian.paulis.codes()
    chances = uniform(hamiltonian).chances
    # The logarithm of each term's part of the cost, which itself could overflow.
    logs = 2 * np.log(np.abs(hamiltonian.coefficients) + _TINY) + np.log(3) * (codes > 0).sum(1)
    for _ in range(_BIASING_CYCLES):
        before = chances.copy()
        for qubit in np.flatnonzero(codes.any(axis=0)):
            terms = np.flatnonzero(codes[:, qubit])
            letters = codes[terms, qubit] - 1
            # With the other qubits fixed, the cost is Σ_a mass_a / chance_a.
            rest = logs[terms] + np.log(chances[qubit, letters])
            roots = np.sqrt(np.bincount(letters, np.exp(rest - rest.max()) + _LEAST_MASS, 3))
            chances[qubit] = roots / roots.sum()
            logs[terms] = rest - np.log(chances[qubit, letters])
        if np.abs(chances - before).max() < _SETTLED:
            break
    return Ensemble(chances)


def derandomised(hamiltonian: Hamiltonian, shots: int) -> Schedule:
    """Fix one letter at a time to lower the confidence bound Σ_j exp(-V_j / w_j).

    w_j = |h_j| / max|h|, and V_j = η/2 · (shots that read j) - log(1 - ν/3^r), where ν is
    1 - exp(-η/2) and r letters of j are still open in this shot.
    """
    codes = hamiltonian.paulis.codes()
    sizes = np.abs(hamiltonian.coefficients)
    weights = np.maximum(sizes / sizes.max(), _LEAST_WEIGHT)
    nu = -np.expm1(-_ETA / 2)
    acting = [np.flatnonzero(column) for column in codes.T]
    lengths = (codes > 0).sum(axis=1)
    hits = np.zeros(len(codes))
    groups = []
    for _ in range(shots):
        alive = np.ones(len(codes), bool)  # the terms that this shot can still read
        unfixed = lengths.astype(float)
        for qubit, on_qubit in enumerate(acting):
            terms = on_qubit[alive[on_qubit]]
            if not len(terms):
                continue
            unfixed[terms] -= 1
            # The bound would underflow, and only its ratios matter.
            exponents = -_ETA / 2 * hits[terms] / weights[terms]
            gains = -np.expm1(np.log1p(-nu * 3 ** -unfixed[terms]) / weights[terms])
            gains *= np.exp(exponents - exponents.max())
            letters = codes[terms, qubit]
            totals = np.bincount(letters, gains + _TINY, 4)
            alive[terms] = letters == _XYZ[np.argmax(totals[_XYZ])]
        hits += alive
        groups.append(np.flatnonzero(alive))
    return _from_shots(hamiltonian, groups)


def shadow_grouping(hamiltonian: Hamiltonian, shots: int) -> Schedule:
    """Fill each shot's basis greedily: unread terms first, then by |h| (1/√N - 1/√(N + 1))."""
    paulis = hamiltonian.paulis
    sizes = np.abs(hamiltonian.coefficients)
    rule = Rule.product(paulis.qubits)
    hits = np.zeros(len(paulis))
    groups = []
    for _ in range(shots):
        gains = sizes * (np.maximum(hits, 1) ** -0.5 - (hits + 1) ** -0.5)
        order = np.lexsort((-np.where(hits > 0, gains, sizes), hits > 0))
        groups += extend_groups(paulis, rule, [order[:1]], order, len(order))
        hits[groups[-1]] += 1
    return _from_shots(hamiltonian, groups)


def _from_shots(hamiltonian: Hamiltonian, shots: list[Ints]) -> Schedule:
    """Each term is averaged over the shots that read it. One that none reads would be a bias."""
    paulis, target = hamiltonian.paulis, hamiltonian.coefficients
    order = by_magnitude(target)
    rule = Rule.product(paulis.qubits)
    missed = order[~np.isin(order, np.concatenate(shots))]
    extra = extend_groups(paulis, rule, insert_in_order(paulis, rule, missed), order, len(order))
    tally = Counter(tuple(np.sort(terms).tolist()) for terms in shots + extra)
    groups = [np.array(terms) for terms in tally]
    shares = np.array(list(tally.values()), float)
    remark = f"Designed for {len(shots):,} shots."
    if extra:
        remark += f" They miss {len(missed):,} terms, so {len(extra):,} more were added."
    settings = [Context(terms, rule.name) for terms in groups]
    return Schedule(paulis, settings, pooled(target, groups, shares), shares, remarks=(remark,))


def every_basis(hamiltonian: Hamiltonian) -> Schedule:
    """Uniform shadows with all 2ⁿ - 1 parities of each basis as scores, in H or not."""
    qubits = hamiltonian.qubits
    if qubits > DUAL_FRAME_QUBITS:
        raise Unsuited(f"dual-frame-shadows takes at most {DUAL_FRAME_QUBITS} qubits, not {qubits}")
    strings = Paulis.from_labels(list(map("".join, itertools.product("IXYZ", repeat=qubits)))[1:])
    paulis = hamiltonian.paulis.extended(strings[hamiltonian.paulis.find(strings) < 0])
    codes = paulis.codes()
    target = np.zeros(len(paulis))
    target[: len(hamiltonian)] = hamiltonian.coefficients
    groups = [_read_by(codes, np.array(b)) for b in itertools.product((1, 2, 3), repeat=qubits)]
    settings = [Context(terms, "qwc") for terms in groups]
    shares = np.ones(len(groups))
    return Schedule(paulis, settings, pooled(target, groups, shares), shares)


def optimal_dual(start: Schedule, landscape: Landscape) -> Schedule:
    """The dual frame of least variance on the state.

    A dual may add any constant to a basis's score, and the best one gives all bases the same mean.
    Drawing them at random then adds nothing, and what is left is the best split at equal shares.
    """
    shares = np.full(len(start.settings), 1 / len(start.settings))
    return replace(best_split(start, Information(landscape), shares), shares=shares)
