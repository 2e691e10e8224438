"""True variances, and optima over whole classes. Usage: shots.py [PART...]"""

from common import at_most, heading, main, planned, row, true_variance

from shotcert.plans import contents_of

NAMES = ("lih_1a_bk", "beh2_1a_bk", "h2o_1a_bk", "nh3_1a_bk")
EXACT = {"covariance": "exact", "depolarize": 0.02}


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


def _class_row(name, kind, known, **settings):
    plan = planned(name, contexts=kind, pricing="exact", **EXACT, **settings)
    lower, claim = plan.verdict.landscape_lower, contents_of(plan).certificate.landscape
    target = known and at_most(max(abs(lower - known), abs(plan.upper - known)), 1e-5)
    row(
        name,
        kind,
        claim and claim.settings,
        lower and f"{lower:.7f}",
        f"{plan.upper:.7f}",
        target,
        plan.summary()["seconds"]["total"],
    )


def classes():
    heading(
        "Whole classes (exact, p = 0.02)",
        "molecule",
        "class",
        "settings",
        "lower",
        "upper",
        "error",
        "seconds",
    )
    for name, known in (
        ("h2_631g", 1.445515),
        ("lih", 0.706319),
        ("beh2", 1.722588),
        ("h2o", 2.699866),
    ):
        _class_row(name, "qwc", known)
    for name, known in (("h2_631g", 0.807267), ("lih", 0.502396), ("beh2", 0.752669)):
        _class_row(name, "fc", known)


def water_class():
    heading(
        "h2o over every Clifford setting",
        "molecule",
        "class",
        "settings",
        "lower",
        "upper",
        "error",
        "seconds",
    )
    _class_row("h2o", "fc", None, options={"pricing": {"exact": {"max_settings": 10**8}}})


if __name__ == "__main__":
    main(fc, qwc, small_budget, classes, ghosts, water_class)
