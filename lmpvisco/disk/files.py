"""Read the user's files, and write results so that no file is ever left half-written."""

import codecs
import gzip
import hashlib
import io
import json
import math
import os
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

from lmpvisco.disk.leftovers import temporary
from lmpvisco.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
PARTIAL_PREFIX = ".lmpvisco-partial-"


def existing_file(path: PathLike, what: str) -> Path:
    """Return the path if it is a readable file. `what` is what an error calls the file."""
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"the {what} {path} is a folder, not a file")
    if not os.path.exists(path):
        raise InputError(f"the {what} {path} does not exist")
    if not os.access(path, os.R_OK):
        raise InputError(f"the {what} {path} cannot be read: permission denied")
    return path


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, and decompress it if its content is gzipped, whatever its name."""
    try:
        with open(path, "rb") as raw:
            is_gzipped = raw.peek(2)[:2] == b"\x1f\x8b"
            yield gzip.GzipFile(fileobj=raw) if is_gzipped else raw  # type: ignore[misc]
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is a damaged or truncated gzip file: {error}") from None


def text_encoding(head: bytes) -> str:
    """Return the encoding of a text file, given its first bytes.

    A byte-order mark decides, or else the zero bytes that are typical of UTF-16. The default is
    UTF-8.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 3 and 0 not in head[1 - offset :: 2]:
            return encoding
    return "utf-8-sig"


@contextmanager
def open_text(path: Path) -> Iterator[IO[str]]:
    """Open a text file in any Unicode encoding and with any line ending, gzipped or not."""
    with open_binary(path) as stream:
        encoding = text_encoding(stream.read(64))
        stream.seek(0)
        yield io.TextIOWrapper(stream, encoding=encoding, errors="replace")


def checksum(path: PathLike) -> str:
    """Return the SHA-256 checksum of a file."""
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def check_writable(path: PathLike, *inputs: object) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"cannot write {path}: it is a folder")
    for source in inputs:
        if not isinstance(source, str | os.PathLike):
            continue
        if os.path.realpath(source) == os.path.realpath(path):
            raise InputError(f"cannot write {path}: it is also an input")
    if is_device(path):
        return
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    with _reporting_write_errors(path), tempfile.TemporaryFile(dir=path.parent) as probe:
        probe.write(b"\0")


def make_folder(folder: PathLike) -> Path:
    """Make an output folder, and check that it can be written."""
    folder = Path(folder)
    with _reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"\0")
    return folder


def is_device(path: PathLike) -> bool:
    """Return whether a path exists but is not a regular file, such as /dev/stdout or a pipe.

    Output is written directly to such a path, and does not replace it.
    """
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def _reporting_write_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that names the output."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def atomic_output(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a stream whose content replaces `path` only once it is complete and on disk."""
    path = Path(path)
    with _reporting_write_errors(path):
        if is_device(path):
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        partial = target.with_name(PARTIAL_PREFIX + secrets.token_hex(6))
        with temporary(lambda: open(partial, "x+b"), lambda _: partial.unlink()) as stream:
            with stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(partial, target)


def copy_file(source: PathLike, target: PathLike) -> None:
    """Copy a file atomically."""
    with open(source, "rb") as content, atomic_output(target) as stream:
        shutil.copyfileobj(content, stream)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_output(path) as stream:
        stream.write(text.encode(errors="replace"))


def to_json(value: Any, indent: int | None = None) -> str:
    """Return strict JSON, in which arrays become lists, and NaN and infinity become null."""

    def plain(item: Any) -> Any:
        item = item.tolist() if hasattr(item, "tolist") else item
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        if isinstance(item, float) and not math.isfinite(item):
            return None
        return os.fspath(item) if isinstance(item, os.PathLike) else item

    return json.dumps(plain(value), indent=indent, ensure_ascii=indent is None)


def check_format(path: PathLike, header: Any, kind: str, newest: int) -> None:
    """Refuse a stored file that is not of this kind, or that a later release wrote."""
    name, version = header.get("format"), header.get("format_version")
    if not isinstance(name, str) or name != f"lmpvisco.{kind}" or not str(version).isdigit():
        raise InputError(f"{path} is not an lmpvisco {kind} file")
    if int(version) > newest:
        raise InputError(
            f"{path} has {kind} format version {version}, and this release reads up to {newest}: "
            "upgrade lmpvisco"
        )


@contextmanager
def reporting_damage(path: object) -> Iterator[None]:
    """Report a stored file as damaged if the block finds an entry missing or malformed."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def write_record(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write a versioned JSON file."""
    write_text(
        path,
        to_json({"format": f"lmpvisco.{kind}", "format_version": version, **content}, 1) + "\n",
    )


def read_record(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read a JSON file that `write_record` wrote, with a format version up to `newest`."""
    try:
        content = json.loads(existing_file(path, f"{kind} file").read_bytes())
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not an lmpvisco {kind} file") from None
    check_format(path, content if isinstance(content, dict) else {}, kind, newest)
    return content


def shipped_folder(name: str) -> Path:
    """Return the path of `lammps_inputs/` or `examples/`.

    These folders are inside the package when it is installed, and beside the package in a checkout.
    """
    package = Path(__file__).parents[1]
    return next(path for root in (package, package.parent) if os.path.isdir(path := root / name))
