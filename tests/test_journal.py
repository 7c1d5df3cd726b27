"""An append that is killed is undone when the file is next opened."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from oracle import random_table, rows

import neurograph as ng

A = ng.Population("A", 0, 40)
DYING_WRITER = """
import os, signal, sys
import neurograph as ng
from neurograph.parallel import _journal

with ng.open(sys.argv[1]) as net:
    edges = net.projection().read()
edges.attributes["kind"] = ["new"] * len(edges)
die = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
_journal.ChangedFile.commit = die
with ng.append(sys.argv[1]) as out:
    if sys.argv[2] == "at once":
        die()
    out.write(edges)
    if sys.argv[2] == "early":
        die()
"""


def make(path, seed=0, **options):
    with ng.create(path, populations=[A], overwrite=True, **options) as out:
        out.write(random_table(seed, 9000, A, A).edges())
    return path.read_bytes()


def kill_while_appending(path, when):
    assert subprocess.run([sys.executable, "-c", DYING_WRITER, path, when]).returncode == -signal.SIGKILL


@pytest.mark.parametrize("compression, when", [(0, "early"), (0, "late"), (1, "late")])
def test_a_killed_append_is_undone(compression, when, tmp_path):
    path = tmp_path / "a.h5"
    before = make(path, compression=compression)
    kill_while_appending(path, when)
    assert path.read_bytes() != before
    with pytest.warns(ng.NeurographWarning, match="a job died"):
        ng.open(path).close()
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_journal_is_not_applied_to_another_file(tmp_path):
    path = tmp_path / "a.h5"
    make(path)
    kill_while_appending(path, "late")
    path.write_bytes(other := make(tmp_path / "b.h5", seed=1))
    with pytest.raises(ng.FileError, match="made for other content"):
        ng.open(path)
    assert path.read_bytes() == other


def test_a_file_that_is_being_changed_has_no_other_writer_or_reader(tmp_path):
    path = tmp_path / "a.h5"
    before = make(path)
    with ng.append(path):
        for call in (ng.append, ng.open):
            with pytest.raises(ng.FileError, match="another writer"):
                call(path)
    with ng.open(path), pytest.raises(ng.FileError, match="open elsewhere"), ng.append(path) as out:
        out.write(random_table(1, 5, A, A).edges())
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_a_version_1_journal_from_another_host_is_applied_on_request(tmp_path, monkeypatch):
    for name in ("journal-1.h5", "journal-1.h5.journal"):
        shutil.copy(Path(__file__).parent / "frozen" / name, tmp_path)
    with pytest.raises(ng.FileError, match=r"begun on node7 .*NEUROGRAPH_RECOVER=1"):
        ng.open(tmp_path / "journal-1.h5")
    monkeypatch.setenv("NEUROGRAPH_RECOVER", "1")
    with pytest.warns(ng.NeurographWarning), ng.open(tmp_path / "journal-1.h5") as net:
        assert rows(net.projection().read()) == [(0, 1)]


def test_later_work_of_others_survives_a_job_that_died_before_its_first_write(tmp_path):
    path = tmp_path / "a.h5"
    make(path)
    kill_while_appending(path, "at once")
    with h5py.File(path, "r+") as file:
        file["Populations/A/x"] = [1]
    before = path.read_bytes()
    ng.open(path).close()
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_an_append_stays_with_its_file_when_the_folder_changes(tmp_path, monkeypatch):
    (tmp_path / "other").mkdir()
    make(tmp_path / "a.h5")
    other = make(tmp_path / "other/a.h5")
    monkeypatch.chdir(tmp_path)
    with ng.append("a.h5") as out:
        monkeypatch.chdir(tmp_path / "other")
        out.write(random_table(1, 5, A, A).edges())
    with ng.open(tmp_path / "a.h5") as net:
        assert net.projection().n_edges == 9005
    assert (tmp_path / "other/a.h5").read_bytes() == other
