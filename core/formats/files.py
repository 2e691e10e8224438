"""Bytes in and out: size limits, gzip, and atomic writes."""

import gzip
import io
import os
import secrets
import zlib
from pathlib import Path

from ..errors import InputError
from ..model import limits

PathLike = str | os.PathLike[str]

_GZIP_MAGIC = b"\x1f\x8b"
_CHUNK_BYTES = 1 << 24  # read at once, so that a file is refused soon after it passes the limit
_START_BYTES = 4096  # enough to tell a file's kind
_QUICK_GZIP_BYTES = 1 << 19  # from here on, a faster and looser compression saves the wait


def unpacked(file: io.BufferedReader) -> io.BufferedReader | gzip.GzipFile:
    """An open file's content, through gzip if it begins as gzip does."""
    return gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    limit = limits.MAX_FILE_BYTES
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise InputError(f"{path}: the file is larger than the limit of {limit:,} bytes")
            stream = unpacked(file)
            chunks = []
            size = 0
            while chunk := stream.read(_CHUNK_BYTES):
                chunks.append(chunk)
                size += len(chunk)
                if size > limit:
                    raise InputError(f"{path}: unpacked, it passes the limit of {limit:,} bytes")
            return b"".join(chunks)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged ({error})") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def read_start(path: PathLike) -> bytes:
    """The first bytes of a regular file, unpacked; nothing if they cannot be had."""
    try:
        if not os.path.isfile(path):
            return b""
        with open(path, "rb") as file:
            return unpacked(file).read(_START_BYTES)
    except (OSError, EOFError, zlib.error):
        return b""


def write_file(path: PathLike, content: bytes | str) -> None:
    """Write all of the content or nothing. A name that ends in .gz is gzipped."""
    target = Path(path)
    data = content.encode() if isinstance(content, str) else content
    if target.suffix == ".gz":
        data = gzip.compress(data, compresslevel=6 if len(data) < _QUICK_GZIP_BYTES else 1, mtime=0)
    try:
        if target.is_char_device() or target.is_fifo():  # such as /dev/null: never replace it
            target.write_bytes(data)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{secrets.token_hex(8)}.partial")
        try:
            partial.write_bytes(data)
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def check_writable(path: PathLike) -> None:
    """Refuse an output path before long work, so that the work is not lost."""
    target = Path(path).absolute()
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    folder = next(parent for parent in target.parents if parent.exists())
    if not target.is_char_device() and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you can write to")
