"""Bounds over whole classes of settings, listed and relaxed. Usage: bounds.py [PART...]"""

from common import at_least, at_most, heading, main, planned, row

from shotcert.plans import contents_of

EXACT = {"covariance": "exact", "depolarize": 0.02}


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


def listed():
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


def relaxed():
    heading("--class-bound (exact, p = 0.02)", "molecule", "class", "lower", "upper", "seconds", "")
    targets = {("h2o", "qwc"): 2.57, ("h2o", "fc"): 1.10}
    for name in ("h2_631g", "lih", "beh2", "h2o"):
        for kind in ("qwc", "fc"):
            plan = planned(name, contexts=kind, class_bound=True, **EXACT)
            lower, target = plan.verdict.landscape_lower, targets.get((name, kind))
            seconds = plan.summary()["seconds"]["total"]
            row(name, kind, lower, plan.upper, seconds, target and at_least(lower, target))


def nearly_pure():
    heading("--class-bound on lih (exact, p = 0.001)", "class", "lower", "upper", "seconds")
    for kind in ("qwc", "fc"):
        plan = planned("lih", contexts=kind, class_bound=True, covariance="exact")
        row(kind, plan.verdict.landscape_lower, plan.upper, plan.summary()["seconds"]["total"])


def _separation(name, **settings):
    """Both plans are on one state, so the ratio of their bounds is proved for it."""
    heading(f"{name}: Φ at p = 0.02", "our Clifford plan", "any product schedule", "seconds", "")
    settings["depolarize"] = 0.02
    product = planned(name, contexts="qwc", pricing="none", class_bound=True, **settings)
    settings.pop("time_limit", None)
    ours, theirs = planned(name, contexts="fc", **settings).upper, product.verdict.landscape_lower
    row(ours, theirs, product.summary()["seconds"]["total"], at_least(theirs / ours, 1))


def water():
    _separation("h2o_1a_bk", covariance="exact")


def methane():
    """On the paper's state model. A step takes most of a minute at this size."""
    _separation("ch4", covariance="hf", time_limit=840)


if __name__ == "__main__":
    main(listed, relaxed, nearly_pure, water, methane)
