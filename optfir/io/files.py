"""Reading files as people save them, and writing them whole or not at all."""

import codecs
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from optfir.errors import SpecificationError

PathLike = str | os.PathLike[str]
MEGABYTE = 1 << 20
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put a file's name before any `SpecificationError` raised inside."""
    try:
        yield
    except SpecificationError as error:
        raise SpecificationError(f"{os.fspath(path)}: {error}") from None


def read_bytes(path: PathLike, megabytes: int) -> bytes:
    """A file's contents, refused at once past the size limit."""
    with open(path, "rb") as file:
        data = file.read(megabytes * MEGABYTE + 1) if os.fstat(file.fileno()).st_size <= megabytes * MEGABYTE else None
    if data is None or len(data) > megabytes * MEGABYTE:
        raise SpecificationError(f"it is larger than the limit of {megabytes} MB; thin it out, or check the name.")
    return data


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with plain line ends.

    A legacy code page cannot be told from the bytes. Its numbers and keys read all the same, and its other
    letters become U+FFFD, which `require_legible` refuses wherever they would matter.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not encoding and (start := data[:200]).count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:  # 0xA0 is the no-break space, which groups digits, in Windows's code pages
        text = (data if encoding else data.replace(b"\xa0", b" ")).decode(encoding or "utf-8", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text or text.startswith("PK\x03\x04"):
        raise SpecificationError("it is not a text file; save it as plain text or CSV.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def require_legible(parsed: object) -> None:
    """Refuse data in which a name was not UTF-8."""
    before, garbled, after = repr(parsed).partition("\ufffd")
    if garbled:
        text = before.rpartition("'")[2][-30:] + garbled + after.partition("'")[0][:30]
        raise SpecificationError(f"the text {text!r} is in an unknown code page; save the file as UTF-8.")


def write_atomically(path: PathLike, data: bytes) -> None:
    """Replace a file's contents, or on any failure leave it as it was."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device; a folder raises here
        with open(path, "wb") as stream:
            stream.write(data)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)
