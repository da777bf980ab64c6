"""From the bytes of a file to its text."""

from __future__ import annotations

import codecs
import importlib
import io
import os
import re
import zlib
from pathlib import Path
from typing import IO, Any

from smpsym.data.messages import option
from smpsym.errors import DataError, TooLargeError, warn_of_inaccuracy

# A file is held in memory whole, and more than once while it is decoded.
MAX_FILE_BYTES = 2**31

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF", b"PAR1")
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh[1-9]1AY&SY": "bz2", b"\xfd7zXZ": "lzma"}
_STRAY = "[\udc80-\udcff]"  # what decoding with "surrogateescape" makes of a byte that is not UTF-8
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}

File = str | os.PathLike[str] | IO[Any]


def name_of(file: File) -> str:
    return os.fspath(file) if isinstance(file, str | os.PathLike) else str(getattr(file, "name", "The file"))


def content_of(file: File) -> str | bytes:
    """Return what a path or an open file holds, unpacked if it is compressed."""
    content = _content(file)
    if isinstance(content, str):
        return content
    module = next((module for mark, module in _COMPRESSED.items() if re.match(mark, content)), None)
    if module is None:
        return content
    library, unpacked = importlib.import_module(module), io.BytesIO()
    try:
        with library.open(io.BytesIO(content)) as stream:
            while part := stream.read(2**20):
                require_small(name_of(file), unpacked.tell() + unpacked.write(part))
    except (OSError, EOFError, zlib.error, getattr(library, "LZMAError", OSError)) as error:
        raise DataError(f"{name_of(file)} is compressed, but damaged or cut short ({error}). Copy it again.") from None
    return unpacked.getvalue()


def require_small(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"{name} holds more than {MAX_FILE_BYTES:,} bytes, the most that is read. Split it.")


def utf8_of(name: str, content: str | bytes, encoding: str | None) -> bytes:
    """Return text in UTF-8, which is compact, with no byte-order mark."""
    text = content if isinstance(content, str) else _decoded(name, content, encoding)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", "").encode(errors="replace")


def _content(file: File) -> str | bytes:
    if isinstance(file, str | os.PathLike):
        path = Path(file).expanduser()
        require_small(str(path), path.stat().st_size)
        return path.read_bytes()
    if not hasattr(file, "read"):
        raise DataError(f"read_csv takes a path or an open file, not a {type(file).__name__}. Try from_frame.")
    return file.read()


def _decoded(name: str, content: bytes, encoding: str | None) -> str:
    if content.startswith(_NOT_TEXT):
        raise DataError(f"{name} is neither text nor a workbook of the kind .xlsx. Save or unpack it as CSV.")
    encoding = encoding or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Some are 'utf-8', 'cp1252' and 'gbk'.") from None
    except UnicodeDecodeError as error:
        line = len((content[: error.start].decode(encoding or "utf-8", "replace") + ".").splitlines())
        if encoding is None:
            return _as_western(f"{name}, line {line},", content)
        raise DataError(f"{name}, line {line}, is not in {encoding}. Give {option('encoding', 'NAME')}.") from None


def _evident_encoding(content: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return encoding
    # In UTF-16, every other byte of Latin text is 0. A header is enough to show that.
    head = content[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return None


def _as_western(place: str, content: bytes) -> str:
    """Read stray bytes as Western accents if they stand among Latin letters. Other scripts come in runs."""
    text = content.decode(errors="surrogateescape")
    if re.search(f"[^\0-\x7f]{{2}}{_STRAY}|{_STRAY}[^\0-\x7f]{{2}}|(?<![A-Za-z]){_STRAY}{{2}}(?![A-Za-z])", text):
        raise DataError(
            f"{place} is not UTF-8, and the file does not say which code page it is in. Give it, as in "
            f"{option('encoding', 'cp1251')} for Cyrillic; others are cp1250, gbk, cp932 and cp949."
        )
    first = next(re.finditer(_STRAY, text)).start()
    word = re.findall(rf"\w*{_STRAY}(?:\w|{_STRAY})*", text[max(first - 20, 0) : first + 20])[0]
    warn_of_inaccuracy(
        f"{place} is not UTF-8, and was read as Western European, which gives {word.translate(_WESTERN)!r}. "
        f"Give {option('encoding', 'cp1252')} to confirm that, or another code page."
    )
    return text.translate(_WESTERN)
