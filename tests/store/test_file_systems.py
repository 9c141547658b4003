"""Files that other programs hold, long paths and drives without locks, as on Windows and clusters."""

import errno
import os
import shutil
import socket
from collections import Counter
from pathlib import Path

import pytest

import ibmcarp
from ibmcarp.errors import InputWarning
from ibmcarp.formats import writing
from ibmcarp.store.folder import STAGE
from ibmcarp.store.journal import Journal
from ibmcarp.store.lock import locked
from tests.helpers import small
from tests.store.test_failure import fail_after, same_tables
from validation.scenarios import riverscape

OPTIONS = {"replicates": 3, "seed": 1, "histories": True, "force": True}
LOCK = f"{STAGE}.lock"


@pytest.fixture
def waits(monkeypatch):
    """The seconds that would have been spent in waiting for files."""
    pauses = []
    monkeypatch.setattr(writing, "sleep", pauses.append)
    return pauses


def hold(monkeypatch, tries, is_held=lambda path: True):
    """Refuse each renaming or removal of a path until it has been tried this often."""
    tried = Counter()

    def refusing(action):
        def act(path, *others, **options):
            if os.path.lexists(path) and is_held(Path(path)) and Path(path).name != LOCK:
                tried[path] += 1
                if tried[path] % (tries + 1):
                    raise PermissionError(errno.EACCES, "Another process is using the file")
            return action(path, *others, **options)

        return act

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))
    monkeypatch.setattr(shutil, "rmtree", refusing(shutil.rmtree))


def test_a_scanner_that_holds_every_file_for_a_moment_stops_nothing(cli, monkeypatch, waits):
    whole = ibmcarp.simulate(small(), **OPTIONS, out="whole")
    shutil.copytree("whole", "held")
    fail_after(monkeypatch, 1, KeyboardInterrupt())
    hold(monkeypatch, tries=3, is_held=lambda path: path.suffix != ".tmp" or path.stat().st_size)
    with pytest.raises(KeyboardInterrupt):
        ibmcarp.simulate(small(), **OPTIONS | {"seed": 2}, threads=1, out="held")
    assert same_tables(ibmcarp.simulate(small(), **OPTIONS, out="held"), whole)
    assert not list(Path("held").rglob(".*"))
    assert cli("export", "held").exit_code == 0
    assert cli("copy", "founders").exit_code == 0
    assert waits


def test_a_file_that_stays_held_is_given_up_after_five_seconds(tmp_path, monkeypatch, waits):
    (tmp_path / "a").write_text("old")
    hold(monkeypatch, tries=1000, is_held=lambda path: path.suffix == ".tmp")
    with pytest.raises(ibmcarp.InputError, match="cannot be written: Another process"):
        writing.write_text(tmp_path / "a", "new", force=True)
    assert (tmp_path / "a").read_text() == "old"
    assert sum(waits) == pytest.approx(2 * 5)  # for the renaming, and then the removal


def test_a_stage_that_cannot_be_removed_spoils_no_result(tmp_path, monkeypatch, waits):
    with monkeypatch.context() as patch:
        hold(patch, tries=1000, is_held=lambda path: path.name == STAGE)
        with pytest.warns(InputWarning, match="The results are whole.*Delete it"):
            first = ibmcarp.simulate(small(), replicates=2, seed=1, out=tmp_path)
    assert same_tables(ibmcarp.read(tmp_path), first)
    ibmcarp.simulate(small(), replicates=2, out=tmp_path, force=True)
    assert not (tmp_path / STAGE).exists()


def test_no_staged_path_is_much_longer_than_those_of_the_results(tmp_path, monkeypatch):
    seen = set()
    replace = Path.replace

    def noting(source, target):
        seen.update((source, target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", noting)
    for _ in range(2):
        ibmcarp.simulate(riverscape().with_values({"years": 2}), **OPTIONS, out=tmp_path)
    Journal(tmp_path / STAGE).save("f" * 24, range(999_999_998, 999_999_999), {})
    assert any("capture_histories" in path.parts for path in seen)
    longest = max(len(str(path.relative_to(tmp_path))) for path in seen if tmp_path in path.parents)
    assert longest == 60


@pytest.mark.parametrize(("length", "fits"), [(198, True), (199, False), (240, False)])
def test_a_path_too_long_for_windows_is_refused_before_the_work(
    tmp_path, monkeypatch, length, fits
):
    open_file = os.open

    def as_on_windows(path, *others, **options):
        if len(str(path)) > 259:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        return open_file(path, *others, **options)

    monkeypatch.setattr(os, "open", as_on_windows)
    out = tmp_path / ("x" * (length - len(str(tmp_path)) - 1))
    if fits:
        assert ibmcarp.simulate(small(), replicates=1, out=out).tables
        return
    monkeypatch.setattr("ibmcarp.ensemble.jobs.Job.do", None)
    with pytest.raises(ibmcarp.InputError, match=f"too long.*{length + 61} characters"):
        ibmcarp.simulate(small(), replicates=1, out=out)
    assert not out.exists()


@pytest.mark.parametrize("refusal", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_drive_without_locks(cli, monkeypatch, refusal):
    fcntl = pytest.importorskip("fcntl")

    def flock(*_):
        raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(fcntl, "flock", flock)
    command = ["run", "founders", "--replicates", 2, "--out", "r", "--force", "--quiet"]
    done = cli(*command)
    assert (done.exit_code, done.stderr) == (0, "")
    assert not list(Path("r").glob(".*"))

    lock = Path("r", LOCK)
    with locked(lock):
        assert "Another run is writing" in cli(*command).stderr
        left_by_a_kill_elsewhere = lock.read_bytes().replace(
            socket.gethostname().encode(), b"other"
        )
    lock.write_bytes(left_by_a_kill_elsewhere)
    done = cli(*command)
    assert done.exit_code == 2
    assert f"delete {lock}." in done.stderr
    lock.unlink()
    assert cli(*command).exit_code == 0
