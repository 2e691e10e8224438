"""The docs' examples run, in order, in an empty folder, and their links lead somewhere."""

import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDS = {
    "comparing": ["pyscf", "openfermion"],
    "formats": ["pyscf", "openfermion"],
    "certificate": ["flint"],
    "grading": ["qiskit"],
    "states": ["qiskit", "tenpy"],
    "sdks": ["qiskit", "pennylane", "cirq", "openfermion"],
}
# The tutorial's code is the example package, which tests/plugins compares it with.
RUNNABLE = [page for page in PAGES if page.stem != "tutorial" and "```" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_examples_run(page, cli):
    if missing := [name for name in NEEDS.get(page.stem, ()) if not find_spec(name)]:
        pytest.skip(f"needs {missing}")
    scope = {}
    for language, block in re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M
    ):
        commands = (
            re.findall(r"^shotcert (.*)", block.replace("\\\n", " "), re.M)
            if language == "sh"
            else []
        )
        if language == "python":
            exec(compile(block, page.name, "exec"), scope)
        elif language == "toml" and block.startswith("version"):
            Path("config.toml").write_text(block)
            commands = ["plan h2 --config config.toml"]
        elif language == "json" and (kind := re.search(r'"shotcert-(plan|landscape)"', block)):
            Path("example.json").write_text(block)
            commands = ["verify example.json" if kind[1] == "plan" else "plan example.json"]
        for command in commands:
            code, _, err = cli(*shlex.split(command, comments=True))
            assert code == 0, f"{command}: {err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_resolve(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
