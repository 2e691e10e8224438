"""True variances on an ideal device. Usage: shots.py [PART...]"""

from common import at_most, heading, main, planned, row, true_variance

NAMES = ("lih_1a_bk", "beh2_1a_bk", "h2o_1a_bk", "nh3_1a_bk")


def _variances(title, ceilings, **settings):
    heading(
        title,
        "molecule",
        "true variance",
        "target",
        "circuits",
        "ghosts",
        "gap",
        "residual",
        "seconds",
    )
    for name, ceiling in zip(NAMES, ceilings, strict=True):
        plan = planned(name, covariance="cisd", shots=10**8, **settings)
        variance, figures = true_variance(plan, name), plan.summary()
        rest = [figures[key] for key in ("circuits", "ghosts", "gap", "pricing_residual")]
        row(
            name,
            variance,
            ceiling and at_most(variance, ceiling),
            *rest,
            figures["seconds"]["total"],
        )


def fc():
    _variances("fc, default effort", (0.085, 0.22, 0.51, 1.10), contexts="fc")


def qwc():
    _variances("qwc, default effort", (0.81, 3.6, 11.0, None), contexts="qwc")


def ghosts():
    _variances(
        "fc, ghosts, 300 s",
        (0.078, 0.20, 0.44, 0.85),
        contexts="fc",
        ghosts=True,
        time_limit=300,
        depolarize=1e-4,
    )


def small_budget():
    heading(
        "h2o_1a_bk, fc, cisd, 1,000 shots",
        "shots",
        "circuits",
        "true variance",
        "target",
        "over the lower bound",
    )
    plan = planned("h2o_1a_bk", contexts="fc", covariance="cisd", shots=1000)
    variance = true_variance(plan, "h2o_1a_bk")
    row(
        plan.shots,
        len(plan.measurements),
        variance,
        at_most(variance, 0.7),
        plan.summary()["schedule_excess"],
    )


def oracles():
    heading("abc-ga over greedy, with six rounds each", "molecule", "shots", "time")
    for name in ("lih", "beh2", "h2o", "h6_bent"):
        greedy, bees = (planned(name, pricing=p, rounds=6).summary() for p in ("greedy", "abc-ga"))
        seconds = bees["seconds"]["total"] / greedy["seconds"]["total"]
        row(name, bees["shots"] / greedy["shots"], seconds)


if __name__ == "__main__":
    main(fc, qwc, small_budget, oracles, ghosts)
