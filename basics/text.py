"""Decodes a user's file, whatever its encoding, and words the counts and hints in messages."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterable
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path

from routebed.basics.errors import InputError

MAX_FILE_BYTES = 50_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKED = ((rb"\x1f\x8b", gzip.open), (rb"BZh\d1AY", bz2.open), (rb"\xfd7zXZ", lzma.open))
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PUNCTUATION = "\u2018\u2019\u201c\u201d\u2013\u2014\u2026\xa0\xd7°€£©®±«»·"
_FENCED = re.compile(r"(\s*)```\w*(\n.*\n)```\s*", re.DOTALL)
_BINARY = re.compile("[\x00-\x08\x0e-\x1f]")


def show_count(count: int, noun: str) -> str:
    """Like `1 link` or `2,000 links`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def show_some(items: Iterable[str], most: int = 20) -> str:
    """Like `a, b, c` or `a, b and 9 more`."""
    shown = list(items)
    return ", ".join(shown[:most]) + f" and {len(shown) - most:,} more" * (len(shown) > most)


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
        siblings = [each.name for each in path.parent.glob("*")]
        raise InputError(
            f"{path}: no such file; {suggest_nearest(path.name, siblings, 'check the path')}"
        ) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}); give a readable file") from None
    check_size(path, len(raw))
    return _unpack(raw, path)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_encoding(raw: bytes) -> tuple[str, str]:
    """The text of a file that is not Unicode, and the name of the encoding that was guessed."""
    with suppress(UnicodeError):
        text = raw.decode("cp932")
        # Kana and the common kanji start below 0xA0. Accented Latin letters lie above it.
        leads = [char.encode("cp932")[0] for char in set(text) if not char.isascii()]
        if 2 * sum(lead < 0xA0 for lead in leads) >= len(leads):
            return text, "Shift_JIS"
    with suppress(UnicodeError):
        return raw.decode("euc_jp"), "EUC-JP"
    text = raw.decode("cp1252")
    # Nearly any bytes decode so, but Western text has few accents in a row, and few odd signs.
    foreign = [char for char in text if not char.isascii()]
    odd = sum(not (char.isalpha() or char in _PUNCTUATION) for char in foreign)
    if 2 * odd > len(foreign) or re.search(r"[^\x00-\x7f\xa0]{4}", text):
        raise UnicodeError
    return text, "Windows-1252"


def _decode(raw: bytes) -> tuple[str, str | None]:
    if encoding := _marked_encoding(raw):
        return raw.decode(encoding), None
    # Editors re-save a file and leave its declaration behind, while other text is hardly ever valid UTF-8.
    with suppress(UnicodeError):
        return raw.decode(), None
    if declared := _DECLARED.match(raw):
        name = declared[1].decode().lower()
        with suppress(UnicodeError, LookupError):
            return raw.decode("cp932" if name in ("shift_jis", "windows-31j") else name), None
    mended = raw.decode(errors="replace")
    if 2 * mended.count("\ufffd") <= len(mended) - len(mended.encode("ascii", "ignore")):
        raise UnicodeError  # UTF-8 with a stray byte. Any guess would spoil all its other names.
    return _guess_encoding(raw)


def decode_text(raw: bytes, path: Path) -> tuple[str, tuple[str, ...]]:
    """The file's text with Unix line ends, and a note if its encoding had to be guessed."""
    try:
        text, guess = _decode(raw)
    except UnicodeError:
        text, guess = raw.decode(errors="replace").replace("\ufffd", "\x01"), None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    if binary := _BINARY.search(text):
        line = text.count("\n", 0, binary.start()) + 1
        raise InputError(
            f"{path}, line {line}: a byte here is not text in a known encoding; save the file as UTF-8 text"
            " (a spreadsheet as .xlsx or CSV), or unpack it if it is an archive"
        )
    # Text copied from a web page can bring no-break spaces and a Markdown code fence.
    text = text.replace("\xa0", " ")
    if fenced := _FENCED.fullmatch(text):
        text = fenced[1] + fenced[2]
    return text, (f"{path.name} is not UTF-8, and was read as {guess}",) if guess else ()
