"""From a file as someone saved it to text: unpacked, decoded and within the limits."""

import codecs
import gzip
import io
import logging
import re
import stat
import tempfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, BinaryIO, cast

from .. import limits
from ..errors import InputError

CHUNK = 2**18
GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
USUAL_CODE_PAGE = "cp1252"
UNICODE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NOT_TEXT = {
    ZIP_MARK: "a zip archive. Unpack it; only gzip is read as it is",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"PAR1": "a Parquet file. Export it as CSV",
    b"\xfd7zXZ": "packed with xz. Unpack it; only gzip is read as it is",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it; only gzip is read as it is",
    b"BZh91AY": "packed with bzip2. Unpack it; only gzip is read as it is",
}
Progress = Callable[[float], None]
log = logging.getLogger(__name__)


def no_progress(share: float) -> None:
    """For callers that show no progress."""


def parse_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not a text encoding like cp1252 or cp1251') from None
    return codecs.lookup(name).name


def too_large(path: Path, most: int) -> InputError:
    return InputError(f"{path}: this is over {limits.size(most)}, the limit for such a file.")


@contextmanager
def open_bytes(path: Path, most: int) -> Iterator[tuple[BinaryIO, Callable[[], float]]]:
    """The content, gunzipped if need be, and a function that gives the share read so far."""
    try:
        status = path.stat()
        source = path
        if stat.S_ISFIFO(status.st_mode):
            source = Path(_saved_pipe(path, status.st_ino, limits.READINGS_BYTES).name)
        size = source.stat().st_size
        if size > most:
            raise too_large(path, most)
        with source.open("rb") as raw:
            content = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP_MARK) else raw
            yield cast(BinaryIO, content), lambda: min(raw.tell() / max(size, 1), 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None


@cache
def _saved_pipe(path: Path, inode: int, most: int) -> IO[bytes]:
    """A file is opened more than once, and a pipe can be read only once."""
    copy = tempfile.NamedTemporaryFile()  # noqa: SIM115 - removed when the process ends
    with path.open("rb") as pipe:
        while data := pipe.read(CHUNK):
            if copy.tell() > most:
                raise too_large(path, most)
            copy.write(data)
    copy.flush()
    return copy


def first_bytes(path: Path, most: int) -> bytes:
    with open_bytes(path, most) as (content, _):
        return content.read(4096)


def read_bytes(path: Path, most: int) -> bytes:
    with open_bytes(path, most) as (content, _):
        data = content.read(most + 1)
    if len(data) > most:
        raise too_large(path, most)
    return data


def read_text(path: Path, most: int = limits.TABLE_BYTES, encoding: str | None = None) -> str:
    return "".join(text_chunks(path, most, encoding, longest_line=most))


def text_chunks(
    path: Path,
    most: int,
    encoding: str | None = None,
    progress: Progress = no_progress,
    longest_line: int = limits.LINE_CHARACTERS,
) -> Generator[str, None, None]:
    """Pieces of whole lines, each line ended by "\\n". `encoding` is for what is not Unicode."""
    with open_bytes(path, most) as (content, share):
        form = _unicode_form(path, content.read(512))
        content.seek(0)
        errors = "surrogateescape" if form == "utf-8" else "strict"
        text, characters = io.TextIOWrapper(content, form, errors), 0
        try:
            while chunk := text.read(CHUNK):
                rest = text.readline(longest_line + 1)
                characters += len(chunk) + len(rest)
                if characters > most:
                    raise too_large(path, most)
                if len(rest) + len(chunk) - chunk.rfind("\n") - 2 > longest_line:
                    raise InputError(f"{path}: a line is over {limits.size(longest_line)} long.")
                progress(share())
                chunk += rest
                yield chunk if chunk.isascii() else _decoded(path, chunk, encoding)
        except UnicodeError:
            raise InputError(f"{path}: the {form.upper()} text is damaged or cut short.") from None


def _unicode_form(path: Path, start: bytes) -> str:
    for mark, form in UNICODE_MARKS.items():
        if start.startswith(mark):
            return form
    for mark, what in NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{path}: this is {what}.")
    # Without a mark, UTF-16 shows as a zero in every second byte of its Latin letters and digits.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > 4 + len(start) // 32:
        raise InputError(f"{path}: this is not a text file.")
    return "utf-8"


def _decoded(path: Path, chunk: str, encoding: str | None) -> str:
    """Bytes that are not UTF-8 have been let through as surrogates; read their lines again."""
    undecoded = re.compile("[\udc80-\udcff]")
    lines = chunk.split("\n")
    for number, line in enumerate(lines):
        if undecoded.search(line):
            raw = line.encode("utf-8", "surrogateescape")
            try:
                lines[number] = raw.decode(encoding or USUAL_CODE_PAGE)
            except UnicodeError:
                raise InputError(
                    f"{path}: this is neither UTF-8 nor {encoding or USUAL_CODE_PAGE} text. Save "
                    "it as UTF-8, or name its code page in readings.encoding."
                ) from None
            if not encoding:
                _warn_of_code_page(path, lines[number])
    # Files that were joined end to end have a byte-order mark at each seam.
    return "\n".join(lines).replace("\ufeff", "")


_warned: set[Path] = set()


def _warn_of_code_page(path: Path, line: str) -> None:
    if path not in _warned:
        _warned.add(path)
        word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", line)
        log.warning(
            '%s is not UTF-8, and was read as Windows-1252. If "%s" looks wrong, save the file '
            "as UTF-8, or name its code page in readings.encoding.",
            path,
            word[0] if word else "",
        )
