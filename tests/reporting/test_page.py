import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import shotcert
from shotcert.formats.plan_schema import Notes
from shotcert.model.certificate import Certificate, Declared, FittedRadius, Problem, Run
from shotcert.toolkit import Context

FIGURES = ["Shots by circuit", "Convergence", "Against plain grouping", "Error against shots"]


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self.attributes, self.text = source, [], set(), ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def page(tmp_path):
    def render(plan, **options):
        shotcert.report(plan, tmp_path / "report.html", **options)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return render


def bracket(text):
    return [float(bound) for bound in re.search(r"([\d.]+) ≤ Φ ≤ ([\d.]+)", text).groups()]


def general(size, witness):
    """Each coordinate by itself, with unit variance: Φ is their number."""
    contexts = [Context(np.array([at])) for at in range(size)]
    problem = Problem(np.ones(size), contexts, Declared([np.eye(1)] * size))
    runs = [Run(at, 2 + at, np.ones(1)) for at in range(size)]
    return shotcert.Plan(Certificate(problem, [np.ones(1)] * size, witness, runs), Notes())


def test_the_page_is_complete_offline_and_rounded_outwards(page):
    plan = shotcert.plan("h2_631g", rounds=2)
    found = page(plan)
    lower, upper = bracket(found.text)
    assert plan.lower - 1e-6 < lower <= plan.lower and plan.upper <= upper < plan.upper + 1e-6
    assert all(line in found.text for line in [*FIGURES, *plan.verdict.scope])
    assert found.tags.count("svg") == 4 and found.tags.count("tr") == len(plan.measurements) + 1
    assert (
        not {"script", "link", "img"} & set(found.tags) and not {"src", "href"} & found.attributes
    )
    assert "url(" not in found.source and "mpirical" not in found.text.split("}")[-1]
    assert all(f"{title} recorded, not rechecked" in found.text for title in FIGURES[1:3])


def test_notes_stay_text_and_move_no_bound(page, h2_plan, tmp_path):
    h2_plan.save(path := tmp_path / "plan.json")
    record, text = json.loads(path.read_text()), "<em>a & b</em>"
    record["notes"] |= {"remarks": [text], "solver": text, "grouping": {text: 9.0, "fc": 0.0}}
    record["notes"]["history"] = [{"upper": upper, "contexts": 1} for upper in (1e308, -1.0)]
    path.write_text(json.dumps(record))
    found = page(path, title=text)
    assert "em" not in found.tags and found.text.count(text) >= 5
    assert bracket(found.text) == bracket(page(h2_plan).text)


def test_the_command_writes_no_page_for_a_plan_that_fails(cli, h2_plan):
    h2_plan.save("plan.json")
    assert cli("report", "plan.json", "-o", "good.html")[0] == 0
    assert "<h1>plan.json</h1>" in Path("good.html").read_text("utf-8")
    assert cli("report", "plan.json", "-o", "plan.json")[0] == 2
    record = json.loads(Path("plan.json").read_text())
    del record["schedule"][0]
    Path("plan.json").write_text(json.dumps(record))
    assert cli("report", "plan.json", "-o", "bad.html")[0] == 1 and not Path("bad.html").exists()


def test_pilot_and_empirical_plans_say_so(page, h2_plan):
    pilot = shotcert.pilot(h2_plan, shots_per_circuit=10_000)
    assert "This is a pilot plan" in page(pilot).text
    counts = shotcert.simulate(pilot, seed=1)
    plan = shotcert.certify(pilot, counts, radius=FittedRadius(1.0, 0.5))
    for text in (page(plan).text, Page(plan._repr_html_()).text):
        assert "EMPIRICAL" in text and "Bracket, empirical" in text
    assert "this plan (empirical)" in page(plan).text


def test_a_plan_with_nothing_to_run(page):
    found = page(shotcert.plan({"II": 2.0}))
    assert "nothing to run" in found.text and "svg" not in found.tags


def test_a_plan_with_no_lower_bound(page):
    found = page(general(2, np.zeros(2)))
    assert "no gap" in found.text and "Error against shots" in found.text


def test_a_general_landscape_of_many_settings_stays_small(page):
    found = page(general(1200, np.ones(1200)))
    assert "general landscape of 1,200 coordinates" in found.text and "gates" not in found.text
    assert "the busiest 500 of 1,200 settings" in found.text and len(found.source) < 150_000
    assert bracket(found.text) == pytest.approx([1200, 1200], abs=0.01)


def test_a_notebook_gets_a_plain_table(h2_plan):
    found = Page(h2_plan._repr_html_())
    assert set(found.tags) == {"table", "tr", "th", "td"}
    assert bracket(found.text) == bracket(repr(h2_plan))


def test_a_device_plan_shows_its_rates_and_the_bias_with_its_unit(tmp_path):
    device = {"readout": [[0.004, 0.021]] * 4, "gates": [[0, 1, 0.003], [1, 2, 0.002], [2, 3, 0.9]]}
    shotcert.report(plan := shotcert.plan("h2", device=device), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<td>3</td><td>0.4%</td><td>2.1%</td>" in page and "<td>1, 2</td><td>0.2%</td>" in page
    assert f"<b>{plan.summary()['uncorrected_bias']:+.2g}</b>hartree" in page
