import gc
import os
from unittest.mock import patch

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from ibmcarp.checking import suite
from ibmcarp.checking.diagnosis import search
from ibmcarp.checking.findings import not_applicable
from ibmcarp.cli.commands import app
from ibmcarp.report import page

PICTURES = page.pictures_of

# Each core runs tests of its own, so more threads of linear algebra would only wait for each other.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _without_pictures():
    """Drawing takes seconds, so only the tests that ask for `pictures` do it."""
    with patch.object(page, "pictures_of", lambda *_: iter(())):
        yield


@pytest.fixture
def pictures(monkeypatch):
    monkeypatch.setattr(page, "pictures_of", PICTURES)


@pytest.fixture
def no_search(monkeypatch):
    """For a test of a failed audit that does not read its diagnosis, which tries thousands of IPMs."""
    monkeypatch.setattr(search, "_FEWEST_TRIES", 1)
    monkeypatch.setattr(search, "_MOST_TRIES", 1)


@pytest.fixture
def only_theirs(monkeypatch):
    """For a test that reads only the rows on another program. They rest on none of these checks."""
    skipped = not_applicable("mesh", "a test left it out.")
    for name in ("convergence", "mesh", "eviction"):
        monkeypatch.setattr(suite, name, lambda study, name=name: skipped._replace(check=name))
    monkeypatch.setattr(suite, "exact", lambda study: [])


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder. An exception that escapes fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
