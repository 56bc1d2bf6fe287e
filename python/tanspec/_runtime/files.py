"""Files that appear whole or not at all, and locks that end with their process."""

import errno
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from tanspec._runtime import checks as _checks
from tanspec._runtime.reporting import logger

PARTIAL = ".partial"


class InUseError(ValueError):
    """Another process holds the lock."""


def checked_path(path: object, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"{name} must be the name of a file or folder, not {_checks.shown(path)}")
    return Path(os.fsdecode(path)).expanduser()


def check_source(path: Path) -> None:
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")


def check_target(path: Path) -> None:
    """Refuse a place where no file can be put."""
    if not path.parent.is_dir():
        raise ValueError(f"the folder {path.parent} does not exist; create it first")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device; name a file")
    check_writable(path.resolve().parent)


def check_writable(folder: Path) -> None:
    """By trying, since permissions do not tell of a read-only mount or a server's own rules."""
    try:
        tempfile.TemporaryFile(suffix=PARTIAL, dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"cannot write in the folder {folder} ({error.strerror}); choose another folder"
        ) from None


@contextmanager
def replacing(path: Path, folder: Path | None = None) -> Iterator[Path]:
    """A temporary name, in `folder` or beside `path`. Its file becomes `path` if all goes well."""
    path = path.resolve()
    partial = (folder or path.parent) / f".{secrets.token_hex(6)}{PARTIAL}"
    try:
        yield partial
        _flush(partial)
        partial.replace(path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"the disk is full or a quota is reached ({error.strerror})" if full else None
        raise OSError(
            error.errno,
            f"cannot write {path}: {cause or error.strerror or error}; "
            "what was saved before is intact",
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()
    with suppress(OSError):  # not every file system can flush a folder
        _flush(path.parent)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The sole right to write `path`, among all processes that ask for it."""
    target = path.resolve()
    check_writable(target.parent)
    # A soft lock would outlive a run that is killed, and keep out the one that resumes it.
    lock = filelock.FileLock(f"{target}.lock", blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InUseError(
            f"{path} is in use by another run; wait for it, stop it, or choose another name"
        ) from None
    except PermissionError:  # another user's lock
        raise
    except OSError:
        logger.warning("this file system has no locks; never write %s twice at once", path)
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
