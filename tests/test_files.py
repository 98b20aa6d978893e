"""The atomic writer, and the keys and results that it writes."""

import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import pytest

from appliance import files
from appliance.errors import InputError, RunError
from appliance.install.tree import Tree
from appliance.link.keys import make_key_file, read_key_file
from appliance.runtime.study import make_key
from appliance.storage import output
from appliance.web.address import load_token

KILLED = """
import os, pathlib, signal, sys
from appliance import files
with files.replacing(pathlib.Path(sys.argv[1])) as partial:
    partial.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""
SECRETS = {
    "radio": (make_key_file, 0o600),
    "study": (make_key, 0o640),
    "token": (lambda path: load_token(str(path)), 0o600),
}
WRITERS = {
    **{name: make for name, (make, _) in SECRETS.items()},
    "install": lambda path: Tree(path.parent).write(Path("/", path.name), b"content"),
    "result": lambda path: output.write_columns(path, ["time (s)"], []),
}


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def refusing(number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.fixture(params=["hard links", "FAT"])
def any_file_system(request, monkeypatch):
    if request.param == "FAT":
        monkeypatch.setattr(os, "link", refusing(errno.EPERM))


def test_kills_keep_the_old_file_and_leave_one_partial_file_until_the_next_write(tmp_path):
    path = tmp_path / "job.json"
    path.write_text("old")
    (tmp_path / ".2024-job.json").write_text("the user's")
    for _ in range(3):
        done = subprocess.run([sys.executable, "-c", KILLED, path], cwd=Path(__file__).parents[1])
        assert (done.returncode, path.read_text(), len(names(tmp_path))) == (-signal.SIGKILL, "old", 3)
    files.write_atomically(path, b"new")
    assert (names(tmp_path), path.read_text()) == ([".2024-job.json", "job.json"], "new")


def test_two_writers_of_one_file_leave_each_others_work_alone(tmp_path):
    path = tmp_path / "file"

    def write_slowly():
        with files.replacing(path) as partial, ThreadPoolExecutor() as other:
            partial.write_text("slow")
            other.submit(files.write_atomically, path, b"quick").result()
            return path.read_text()

    with ThreadPoolExecutor() as pool:
        assert pool.submit(write_slowly).result() == "quick"
    assert (names(tmp_path), path.read_text()) == (["file"], "slow")


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.usefixtures("any_file_system")
def test_a_file_gets_its_name_only_once_its_content_is_on_the_card(tmp_path, monkeypatch, writer):
    path, synced = tmp_path / "file", []

    def note(fd):
        is_folder = stat.S_ISDIR(os.fstat(fd).st_mode)
        synced.append((names(tmp_path) if is_folder else os.pread(fd, 1000, 0), path.exists()))

    monkeypatch.setattr(os, "fsync", note)
    WRITERS[writer](path)
    assert synced == [(path.read_bytes(), False), (["file"], True)]
    assert path.read_bytes()


@pytest.mark.parametrize("writer", WRITERS)
def test_a_full_card_leaves_no_file(tmp_path, monkeypatch, writer):
    monkeypatch.setattr(os, "fsync", refusing(errno.ENOSPC))
    with pytest.raises((InputError, RunError, OSError), match="No space left"):
        WRITERS[writer](tmp_path / "file")
    assert names(tmp_path) == []


@pytest.mark.parametrize("secret", SECRETS)
def test_a_secret_is_private_and_never_replaced(tmp_path, secret):
    (make, mode), path = SECRETS[secret], tmp_path / "secret"
    make(path)
    first = path.read_bytes()
    if secret == "study":
        with pytest.raises(InputError, match="File exists"):
            make(path)
    else:
        make(path)
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode) & ~mode) == (first, 0)


@pytest.mark.usefixtures("any_file_system")
def test_of_racing_makers_of_a_key_one_wins(tmp_path, monkeypatch):
    path, all_written = tmp_path / "radio.key", Barrier(4, timeout=60)
    monkeypatch.setattr(os, "fsync", lambda fd: stat.S_ISDIR(os.fstat(fd).st_mode) or all_written.wait())
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: (make_key_file(path), read_key_file(path)), range(4)))
    assert sorted(results) == [(is_new, read_key_file(path)) for is_new in (False, False, False, True)]
    assert names(tmp_path) == ["radio.key"]


def test_a_key_is_not_made_over_a_link_to_a_stick_that_is_away(tmp_path):
    (tmp_path / "radio.key").symlink_to("stick/radio.key")
    with pytest.raises(InputError, match="Cannot read"):
        make_key_file(tmp_path / "radio.key")
    assert (tmp_path / "radio.key").is_symlink()


def test_an_empty_token_is_made_anew_behind_its_link(tmp_path):
    (tmp_path / "token").touch()
    (tmp_path / "link").symlink_to("token")
    assert load_token(str(tmp_path / "link")) == (tmp_path / "token").read_text().strip()


def test_an_empty_token_is_filled_without_a_change_to_its_folder(tmp_path):
    path = tmp_path / "token"
    path.touch(0o640)
    os.utime(tmp_path, (0, 0))
    before = path.stat()
    assert load_token(str(path)) == path.read_text().strip()
    assert (path.stat().st_ino, path.stat().st_mode) == (before.st_ino, before.st_mode)
    assert tmp_path.stat().st_mtime == 0


def test_a_studys_key_is_refused_in_a_mistyped_folder(tmp_path):
    with pytest.raises(InputError, match="No such file or directory"):
        make_key(tmp_path / "typo/dir/k")
    assert names(tmp_path) == []


@pytest.mark.parametrize("writer", [*SECRETS, "result"])
def test_a_file_in_place_of_the_folder_is_named_as_the_cause(tmp_path, writer):
    (tmp_path / "a-file").touch()
    with pytest.raises(InputError, match=r"Cannot (write|make|keep).*Not a directory"):
        WRITERS[writer](tmp_path / "a-file/k")


def test_a_link_replaces_a_file_and_need_not_lead_anywhere(tmp_path):
    (tmp_path / "name").touch()
    files.link_atomically(tmp_path / "name", Path("elsewhere"))
    assert (names(tmp_path), (tmp_path / "name").readlink()) == (["name"], Path("elsewhere"))
