import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.story import reach_of

ROOT = Path(__file__).parent.parent


def test_the_library_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("library.md", "python")), {})
    first, second = ((tmp_path / run / "outcomes/000010.json").read_text() for run in ("first-run", "second-run"))
    assert first == second
    assert reach_of(tmp_path / "own-source") == [2, 3]
    assert len((tmp_path / "own-source/rejected/000000000.jsonl").read_text().splitlines()) == 1


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / name).read_text(), re.S)


def typed(name, folder):
    """Runs the page's commands, as a user would type them."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "\n".join(blocks(name, "sh"))
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_walk_through_runs_and_prints_what_it_says(tmp_path):
    printed = typed("live.md", tmp_path)
    assert set("".join(blocks("live.md", "text")).splitlines()) <= set(printed.splitlines())
    assert "resume @synthetic_c (103) from round 6" in printed


@pytest.mark.slow
def test_the_walk_through_of_orders_runs_and_prints_what_it_says(tmp_path):
    assert set("".join(blocks("orders.md", "text")).splitlines()) <= set(typed("orders.md", tmp_path).splitlines())


@pytest.mark.slow
def test_the_plan_example_runs(tmp_path):
    assert re.search(r"Book 15 posts .* for €3,000.*Round 1: ask", typed("plan.md", tmp_path), re.S)


def test_the_example_of_an_own_policy_works_as_typed(tmp_path):
    [module] = (block for block in blocks("library.md", "python") if "def greedy" in block)
    (tmp_path / "my_policy.py").write_text(module)
    assert re.search(r"my_policy:greedy +[\d,]+ \+- ", typed("library.md", tmp_path))
