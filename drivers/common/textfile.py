"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # ahead of UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class UnreadableFile(ValueError):
    """A file is missing, too large or not text. The message does not repeat its name."""


def read_limited(path: Path, limit_mb: int) -> bytes:
    """Return the bytes of a file, or raise UnreadableFile without reading past the limit."""
    limit = limit_mb * 1_000_000
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise UnreadableFile(f"cannot be read: {error.strerror or error}") from error
    if len(content) > limit:
        raise UnreadableFile(f"is larger than the limit of {limit_mb} MB")
    return content


def decode(content: bytes) -> str:
    """Return UTF-8, UTF-16, UTF-32 or Windows-1252 as text whose lines end in LF.

    Raises:
        UnreadableFile: it is none of them.
    """
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    raise UnreadableFile("is not a text file, or is cut off in the middle of a character; save it as UTF-8")


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    # UTF-16 without a mark: Latin text has a zero in every other byte.
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return ("utf-16-le",)
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return ("utf-16-be",)
    return ("utf-8", "cp1252")
