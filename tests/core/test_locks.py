import errno
import fcntl
import subprocess
import sys

import pytest

from tanspec._runtime.files import InUseError, locked

HOLDER = """
import fcntl, sys
file = open(sys.argv[1], "a")
fcntl.flock(file, fcntl.LOCK_EX)
print(flush=True)
input()
"""


def test_a_lock_keeps_others_out_and_leaves_no_file(tmp_path):
    with locked(tmp_path / "a.h5"), locked(tmp_path / "b.h5"):
        for _ in range(2):  # a refusal must not remove the lock
            with pytest.raises(InUseError, match="in use"), locked(tmp_path / "a.h5"):
                pass
    assert not list(tmp_path.iterdir())


def test_a_lock_ends_with_its_process(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path / "a.h5.lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InUseError), locked(tmp_path / "a.h5"):
            pass
        holder.kill()
    with locked(tmp_path / "a.h5"):
        assert (tmp_path / "a.h5.lock").exists()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_work_goes_on_where_there_are_no_locks(tmp_path, monkeypatch, caplog, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    (tmp_path / "a.h5.lock").touch()  # of a run that was killed
    with locked(tmp_path / "a.h5"):
        assert "this file system has no locks" in caplog.text
    assert not list(tmp_path.iterdir())
