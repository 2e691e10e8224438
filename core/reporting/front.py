"""The table and the plot of a Pareto front."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from .charts import chart


def front_table(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def front_plot(rows: Sequence[Mapping[str, Any]], full_lower: float) -> str:
    sizes = [row["contexts"] for row in rows]
    floor = "lower bound of the full dictionary"
    mark = " (EMPIRICAL)" if rows[0]["basis"] == "empirical" else ""
    return chart(
        {
            "upper bound": (sizes, [row["upper"] for row in rows]),
            floor: (sizes, [full_lower] * len(sizes)),
        },
        x_label="circuits",
        y_label="Φ",
        title=f"Circuits against Φ{mark}",
        marked={"knee": next((row["contexts"], row["upper"]) for row in rows if row["knee"])},
        dashed=[floor],
    )
