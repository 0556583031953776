"""Reads a user's file as text, and words the counts and hints in messages."""

import bz2
import gzip
import io
import json
import lzma
import re
import zlib
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from routebed.basics.errors import InputError

MAX_FILE_BYTES = 50_000_000

_PACKED = ((rb"\x1f\x8b", gzip.open), (rb"BZh\d1AY", bz2.open), (rb"\xfd7zXZ", lzma.open))
_DECLARED = re.compile(rb"""(?i)\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w.-]+)""")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_SAVE_AS = 'save the file as UTF-8 (from a spreadsheet, as "CSV UTF-8" or .xlsx)'


def show_count(count: int, noun: str) -> str:
    """Like `1 link` or `2,000 links`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def show_some(items: Iterable[str], most: int = 20) -> str:
    """Like `a, b, c` or `a, b and 9 more`."""
    shown = list(items)
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def suggest_nearest(word: str, choices: list[str], otherwise: str) -> str:
    """The remedy for an unknown word: the choice that is most like it, if any is."""
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), folded, n=1)
    return f"did you mean {folded[close[0]]!r}?" if close else otherwise


def check_size(path: Path, size_bytes: int, state: str = "") -> None:
    if size_bytes > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES // 10**6} MB"
        raise InputError(f"{path}: is over the limit of {limit}{state}; give a smaller file")


def _unpack(raw: bytes, path: Path) -> bytes:
    for magic, unpack in _PACKED:
        if re.match(magic, raw):
            try:
                with unpack(io.BytesIO(raw)) as file:
                    raw = file.read(MAX_FILE_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path}: cannot be unpacked ({error}); check that it is whole") from None
            check_size(path, len(raw), " when unpacked")
            break
    return raw


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is compressed with gzip, bzip2 or xz."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        remedy = suggest_nearest(path.name, [each.name for each in path.parent.glob("*")], "check the path")
        raise InputError(f"{path}: no such file; {remedy}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}); give a readable file") from None
    check_size(path, len(raw))
    return _unpack(raw, path)


def decode_text(raw: bytes, path: Path) -> str:
    """The text of a Unicode file, or of XML in the encoding that it declares, with Unix line ends."""
    declared = _DECLARED.match(raw)
    try:
        text = raw.decode(declared[1].decode() if declared else json.detect_encoding(raw))
    except UnicodeDecodeError as error:
        line = len(error.object[: error.start + 1].splitlines())
        cause = "not as it declares" if declared else "not Unicode, and older encodings cannot be told apart"
        raise InputError(f"{path}, line {line}: the text is {cause}; {_SAVE_AS}") from None
    except (LookupError, UnicodeError):
        raise InputError(f"{path}, line 1: the encoding that it declares is unknown; {_SAVE_AS}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}: {control[0]!r} is not text; remove it, or {_SAVE_AS}")
    return text.replace("\N{NO-BREAK SPACE}", " ")
