import math
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shotcert.reporting.axes import Axis
from shotcert.reporting.charts import bar_chart, chart

LABELS = {"x_label": "x", "y_label": "y"}


def nodes(svg, tag):
    return ElementTree.fromstring(svg).findall(f"{{*}}{tag}")


def test_points_lie_at_the_ticks_that_name_them():
    svg = chart({"a": ([0, 10, 20], [1, 100, 1e4])}, log_y=True, **LABELS)
    ticks = {node.text: node for node in nodes(svg, "text")}
    across = [n for n in nodes(svg, "text") if n.get("text-anchor") == "middle" and n.text == "10"]
    middle = nodes(svg, "circle")[1]
    assert middle.get("cx") == across[0].get("x")
    assert float(middle.get("cy")) == pytest.approx(float(ticks["100"].get("y")), abs=5)


@pytest.mark.parametrize(
    ("values", "log", "labels"),
    [
        ([0, 2], False, ["0", "1", "2"]),
        ([0.1, 0.35], False, ["0.1", "0.15", "0.2", "0.25", "0.3", "0.35"]),
        ([2e4, 3e7], True, ["100k", "1M", "10M"]),
        ([1e-6, 1e-3], True, ["10⁻⁶", "10⁻⁵", "10⁻⁴", "0.001"]),
    ],
)
def test_ticks_are_round(values, log, labels):
    assert [label for _, label in Axis.around(values, log).ticks()] == labels


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(), st.floats()), max_size=4),
    st.booleans(),
    st.text('a<&"\x00\ud800Φ'),
)
def test_any_numbers_and_any_text_give_a_valid_picture(points, log, name):
    series = {name: ([x for x, _ in points], [y for _, y in points]), "other": ([], [])}
    marked = {name: points[0]} if points else None
    svg = chart(series, log_x=log, log_y=log, title=name, marked=marked, **LABELS)
    assert all(70 <= float(dot.get("cx")) <= 544 for dot in nodes(svg, "circle"))


def test_bars_are_in_proportion():
    svg = bar_chart({"a": (1, ""), "b": (4, ""), "c": (math.nan, "")}, title="t")
    short, long, _ = (float(bar.get("width")) for bar in nodes(svg, "rect")[1:])
    assert long == 4 * short


@pytest.mark.parametrize("count", [8, 9, 30])
def test_no_two_series_share_a_colour(count):
    svg = chart({str(at): ([1], [at]) for at in range(count)}, **LABELS)
    assert len({dot.get("fill") for dot in nodes(svg, "circle")}) == count
