"""States that are not the model's: the default depolarisation, and plans refined from counts."""

from dataclasses import replace

from common import at_most, heading, main, molecule, planned, row
from judging import ground_state, on_state

import shotcert


def default():
    heading(
        "True variance by the margin p",
        "molecule",
        "p",
        "ideal",
        "over p = 1e-4",
        "1% noisy",
        "10% noisy",
    )
    for name in ("h2_631g", "lih", "beh2", "h2o"):
        state, least = ground_state(*molecule(name)), None
        for p in (1e-4, 5e-4, 1e-3, 2e-3, 4e-3):
            plan = planned(name, covariance="exact", depolarize=p)
            verdict = on_state(plan, state)
            errors = (verdict.predicted_error, *(verdict.errors_if_noisy[w] for w in (0.01, 0.1)))
            ideal, *noisy = (plan.shots * error**2 for error in errors)
            least = least or ideal
            row(name, p, ideal, ideal / least, *noisy)


def refining():
    heading(
        "Refined from 20,000 shots, over a plan told the truth",
        "molecule",
        "noise",
        "unrefined",
        "refined, worst of 3",
        "target",
    )
    for name in ("lih", "h2o"):
        first = planned(name, covariance="exact", shots=20_000)
        for noise in (0.01, 0.1):
            state = replace(ground_state(*molecule(name)), depolarize=noise)
            told = planned(name, covariance="exact", depolarize=noise, shots=20_000).predicted_error
            runs = (shotcert.simulate(first, seed=seed, depolarize=noise) for seed in range(3))
            plans = [first, *(shotcert.refine(first, counts) for counts in runs)]
            before, *after = ((on_state(plan, state).predicted_error / told) ** 2 for plan in plans)
            row(name, noise, before, max(after), at_most(max(after), 1.1))


if __name__ == "__main__":
    main(default, refining)
