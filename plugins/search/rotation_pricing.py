"""Price orbital rotations by climbing their angles, separately for each spin.

With the embedding A(U), the price is ν² = max over x of 2 yᵀA x - xᵀAᵀΓA x. At the best x its
gradient is that of 2 rᵀA(U) x with r = y - ΓA x held fixed, so x needs no derivative of its own.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from shotcert import InputError
from shotcert.toolkit import (
    Context,
    Floats,
    Priced,
    PricingRequest,
    Rotation,
    mapped,
    require,
)

from ..givens import Givens, context_of, network_of, orbitals_of, room_for, thinned

_STARTS_AN_ORBITAL = 3  # since local optima grow in number with the orbitals
_FROM_POOL = 0.25  # of the starts; the others are rotations in use
_KICK = 0.3  # radians at most, which takes a start off its own peak and parts the two spins
_SLIGHT = 1e-3  # radians; a climbed angle below this is not worth its gates
_THINNER = 0.5  # of the gates, for a second try where they cost
_WORTH_A_THREAD = 1000  # times the usual work, since small climbs hold the GIL for most of it
_FIRST_STEP = 0.1  # the optimiser begins with a step of length 1, which this scales

Smooth = Callable[[Floats], tuple[float, Floats]]  # a value and its gradient


class RotationPricing:
    """`starts` a round (by default three an orbital), each climbed for at most `steps`."""

    def __init__(self, *, starts: int | None = None, steps: int = 30) -> None:
        if (starts is not None and starts < 1) or steps < 1:
            raise InputError("starts and steps must be 1 or more")
        self.starts, self.steps = starts, steps

    def price(self, request: PricingRequest) -> Priced:
        pool = [c for c in request.pool if isinstance(c.embedding, Rotation)]
        # Several observables hold each rotation as a dense matrix, and afford no more of them.
        if not pool or request.witnesses is not None:
            return Priced([])
        first, random = pool[0], np.random.default_rng(request.seed)
        assert isinstance(first.embedding, Rotation)
        encoding = first.embedding.encoding
        known = request.covariance.rotated(encoding)
        price = partial(known.price, witness=request.witness[first.terms])
        size = encoding.modes.shape[1]
        room = room_for(encoding.decoder, request.max_two_qubit_gates, size)

        def offer(network: list[Givens]) -> Context:
            return context_of(network, encoding.decoder, encoding.modes, 1.0)

        def climb(start: Floats) -> list[Context]:
            if request.deadline.expired:
                return []
            peak = _climb_freely(price, start, self.steps)
            network = network_of(peak, _SLIGHT)
            sizes = [min(room, len(network))]
            if request.gates_cost:
                sizes.append(int(_THINNER * sizes[0]))
            networks = [
                network
                if most == len(network)
                else _climb_angles(price, thinned(peak, most), size, self.steps)
                for most in sizes
            ]
            return [offer(found) for found in networks if found]

        count = max(1, round((self.starts or _STARTS_AN_ORBITAL * size) * request.effort))
        starts = _starts(request, pool, count, random)
        climbed = mapped(climb, starts, count * self.steps * first.width**3 / _WORTH_A_THREAD)
        return Priced([context for offers in climbed for context in offers])


def _starts(
    request: PricingRequest, pool: list[Context], count: int, random: np.random.Generator
) -> list[Floats]:
    linalg = require("scipy.linalg")
    pairs = zip(request.contexts, request.weights, strict=True)
    in_use = [(c, weight) for c, weight in pairs if isinstance(c.embedding, Rotation)]
    # The square root gives the light rotations their turn too.
    chances = np.sqrt([weight for _, weight in in_use]) + 1e-300
    starts = []
    for _ in range(count):
        if not in_use or random.random() < _FROM_POOL:
            rotation = pool[random.integers(len(pool))].embedding
        else:
            rotation = in_use[random.choice(len(in_use), p=chances / chances.sum())][0].embedding
        assert isinstance(rotation, Rotation)
        kick = np.triu(random.normal(size=rotation.orbitals.shape), 1) * _KICK * random.random()
        starts.append(linalg.expm(kick - kick.swapaxes(1, 2)) @ rotation.orbitals)
    return starts


def _maximum(function: Smooth, start: Floats, steps: int) -> Floats:
    optimize = require("scipy.optimize")

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = function(point)
        value = max(value, 1e-300)
        return -np.log(value), -gradient / value

    options = {"maxfun": steps, "maxiter": steps, "maxcor": 30, "ftol": 1e-5}
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x


def _climb_freely(price: Smooth, start: Floats, steps: int) -> Floats:
    """Over U = (2 (1 - K)⁻¹ - 1) · start for antisymmetric K, which is Cayley's map."""
    size = start.shape[1]
    first, second = np.triu_indices(size, 1)

    def turned(point: Floats) -> tuple[Floats, Floats]:
        upper = np.zeros(start.shape)
        upper[:, first, second] = _FIRST_STEP * point.reshape(2, -1)
        inverse = np.linalg.inv(np.eye(size) - upper + upper.swapaxes(1, 2))
        return (2 * inverse - np.eye(size)) @ start, inverse

    def function(point: Floats) -> tuple[float, Floats]:
        orbitals, inverse = turned(point)
        value, slope = price(orbitals)
        slope = 2 * inverse.swapaxes(1, 2) @ slope @ (inverse @ start).swapaxes(1, 2)
        return value, _FIRST_STEP * (slope[:, first, second] - slope[:, second, first]).ravel()

    return turned(_maximum(function, np.zeros(2 * len(first)), steps))[0]


def _climb_angles(price: Smooth, network: list[Givens], size: int, steps: int) -> list[Givens]:
    """The same gates, with better angles."""

    def with_angles(angles: Floats) -> list[Givens]:
        return [g._replace(angle=a) for g, a in zip(network, angles.tolist(), strict=True)]

    def function(angles: Floats) -> tuple[float, Floats]:
        turned = with_angles(angles)
        orbitals = orbitals_of(turned, size)
        value, slope = price(orbitals)
        torque, gradient = slope @ orbitals.swapaxes(1, 2), []
        for givens in reversed(turned):
            own, pair = torque[givens.spin], slice(givens.mode, givens.mode + 2)
            gradient.append(own[pair, pair][1, 0] - own[pair, pair][0, 1])
            own[pair] = givens.matrix().T @ own[pair]
            own[:, pair] = own[:, pair] @ givens.matrix()
        return value, np.array(gradient[::-1])

    if not network:
        return network
    return with_angles(_maximum(function, np.array([g.angle for g in network]), steps))
