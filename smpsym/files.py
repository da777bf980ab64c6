"""Writing a user's file so that it is never lost or left half written."""

import errno
import os
import shutil
from pathlib import Path


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` in one step, or leave it as it was. Text is written as UTF-8.

    A link is followed, and an existing file keeps its permissions. An `OSError` names `path`.
    """
    data = content.encode() if isinstance(content, str) else content
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():
        given.write_bytes(data)  # a pipe or a terminal must not be replaced, and a folder raises
        return
    try:
        _replace(Path(os.path.realpath(given)), data)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: Path, data: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".smpsym-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
