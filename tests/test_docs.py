"""The examples in the README and the manual."""

import inspect
import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest

import ibmcarp
from ibmcarp import options
from ibmcarp.engine.processes import harvest
from tests.helpers import ROOT, SHARED
from validation.cdmetapop.trials import EXAMPLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    return EXAMPLE.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, cli, monkeypatch, no_search):
    """They run as printed, but with few replicates and little effort."""
    whole, real = options.whole, options.real
    few = ("replicates", "environments", "repeats", "samples")

    def fewer(name, value, least, most):
        return min(
            whole(name, value, least, most),
            max(least, 5) if name in few[:3] else 4 if name in few else most,
        )

    def less(name, value, *limits):
        return {"effort": 0.01, "precision": 0.5}.get(name, real(name, value, *limits))

    monkeypatch.setattr(options, "whole", fewer)
    monkeypatch.setattr(options, "real", less)
    monkeypatch.setattr("ibmcarp.questions.sizes._MOST_WORK", 1e7)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    if page.name == "usgs.md":
        if not SHARED.is_dir():
            pytest.skip("needs the USGS program's tables, which are not part of the project")
        for table in (SHARED / "reference" / "usgs").glob("*/*river*.csv"):
            Path(table.name).write_bytes(table.read_bytes())
    if page.name == "cdmetapop.md":
        if not EXAMPLES.is_dir():
            pytest.skip("needs CDMetaPOP's examples, which are not part of the project")
        shutil.copytree(EXAMPLES, "example_files", copy_function=shutil.copyfile)
    names = {}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml" and text.startswith("format"):
            Path("example.toml").write_text(text)
            assert ibmcarp.load("example.toml").notes == []
        elif language == "csv":
            Path("table.csv").write_text(text)
        elif language == "sh":
            for command in re.findall(r"(?:^|&& )ibmcarp (.*)", text, re.MULTILINE):
                done = cli(*shlex.split(command, comments=True))
                assert done.exit_code == 0 or (page.name == "usgs.md" and "FAILED" in done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_step_that_the_manual_quotes_is_the_engines():
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    (quoted,) = re.findall(r"```py\n(.*?) *```", page, re.DOTALL)
    assert textwrap.dedent(quoted) == inspect.getsource(harvest.harvest)
