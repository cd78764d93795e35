"""One command at a time in an output folder.

The lock is the operating system's, on an open file, so it ends with its process however that ends. The file itself
means nothing: a command deletes it when it is done, and takes over one that a killed command left.
"""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import Error
from .files import PathLike, check_folder, unwritable

LOCK = ".umat-surrogate.lock"
_HELD = (errno.EAGAIN, errno.EWOULDBLOCK, errno.EACCES, errno.EDEADLK)


@contextmanager
def locked(folder: PathLike | None, command: str, wait: float = 0.0) -> Iterator[None]:
    """Keep every other command out of `folder`, if there is one; refused if one is still there after `wait` seconds.

    A folder that was made only to hold the lock goes with it.
    """
    if folder is None:
        yield
        return
    home = Path(folder)
    check_folder(home, command)
    made = [item for item in (home, *home.parents) if not os.path.lexists(item)]
    if (descriptor := _acquire_within(home / LOCK, wait)) is None:
        raise Error(
            f"{home} is in use: another command is writing there, and has locked it. "
            f"Wait until that has ended, or give {command} another --out."
        )
    try:
        yield
    finally:
        _release(home / LOCK, descriptor)
        with suppress(OSError):
            for item in made:
                item.rmdir()


@contextmanager
def in_turn(file: Path, wait: float) -> Iterator[None]:
    """After whoever else holds this lock, for work that is only wasted if done twice: nothing is ever refused."""
    descriptor = None
    with suppress(Error):
        descriptor = _acquire_within(file, wait)
    try:
        yield
    finally:
        if descriptor is not None:
            _release(file, descriptor)


def _acquire_within(path: Path, seconds: float) -> int | None:
    deadline = time.monotonic() + seconds
    while (descriptor := _acquire(path)) is None and time.monotonic() < deadline:
        time.sleep(0.05)
    return descriptor


def _acquire(path: Path) -> int | None:
    """The open file that holds the lock; None if another holds it."""
    while True:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        except OSError as error:
            raise unwritable(path.parent, error) from error
        if not _take(descriptor):
            os.close(descriptor)
            return None
        with suppress(FileNotFoundError):  # its last holder may have deleted it between the opening and the taking
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _take(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _HELD  # some network drives have no locks, and must still be usable
    return True


def _release(path: Path, descriptor: int) -> None:
    """Windows deletes no file that is open; elsewhere the file must go while it is still held."""
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
