"""Text as a table: its separator, its comments and its cells."""

import csv
import io
import re
from collections import Counter

from routebed.basics.units import is_number
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.names import meaning
from routebed.topologies.importers.tables.table import Row, Table

ROCKETFUEL_NAME = re.compile(r"\w,\+[A-Za-z]")
"""Rocketfuel's names have commas in them, always before a plus sign, as in Perth,+Australia."""
_COMMENT = re.compile(r' *(?:#(?![A-Z/0]+[!?]|N/A)|%|//|"(?:#|%|//) )')
"""The start of one. A spreadsheet's errors, such as #REF!, are none."""
_BEFORE_UNIT = re.compile(r" (?=[(\[]([^\W\d]|%))")
_TUPLE = re.compile(r"(?<![^\s,;])\(\d+(, \d+)+\)(?![^\s,;])")
"""networkx names the nodes of a grid like (0, 1), and does not quote them."""
_VECTOR = re.compile(r"(?m)^ *\[([-+\deE.,; \t]*)\];?$")
"""A row of numbers as MATLAB and Python write it."""


def _separator(lines: list[str]) -> str | None:
    """The sign that splits the most lines into the same number of cells. `None` is any space."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines]

    def agreement(sign: str | None) -> int:
        widths = Counter(len(line.split(sign)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    if any(map(ROCKETFUEL_NAME.search, lines)):
        return None
    best = max(("\t", ";", ",", "|"), key=agreement)
    # Tabs that only line words up are spaces like any other.
    words = {0 if re.search(r"\S +\S", line) else len(line.split()) for line in lines if "\t" in line}
    if best == "\t" and len(words) == 1 and 0 not in words and agreement(None) > agreement(best):
        return None
    return best if 2 * agreement(best) >= max(1, agreement(None)) else None


def _uncomment(lines: list[str], sign: str | None, draft: Draft) -> None:
    """Empty the comments, but for one above the rest that names the columns, and rows of nodes like `#1`."""
    marked = {at for at, line in enumerate(lines) if _COMMENT.match(line)}
    plain = (line.split(sign)[at in marked :] for at, line in enumerate(lines) if marked)
    names = {cell.strip() for cells in plain for cell in cells}
    start = next((at for at, line in enumerate(lines) if at not in marked and line.strip()), len(lines))
    width = len(lines[start if start < len(lines) else -1].split(sign))
    for at in sorted(marked):
        line, lines[at] = lines[at].strip(), ""
        kinds = {meaning(word)[0] for word in re.split(r"[\s,;]+", line.lstrip("#%/ "))[:3]}
        first, *rest = map(str.strip, line.split(sign))
        if at < start and kinds >= {"source", "target"}:
            lines[start := at] = line.lstrip("#%/ ")
        elif len(rest) + 1 == width > 1 and re.match(r"[#%]\w", first):
            if first in names:
                lines[at] = line
            elif first[1:] not in names and is_number(rest[-1]) and not is_number(rest[0]):
                draft.line = at + 1
                remedy = f"put a node's name in quotes, or a space after the {first[0]}"
                raise ValueError(f"{first!r:.40} could be a node or start a comment; {remedy}")
            elif is_number(rest[-1]) or rest[0] in names:
                draft.tally("row", f"commented out with {first[0]}; skipped")


def split_table(text: str, draft: Draft) -> Table:
    stated = re.match(r'"?sep=([^"\n])"?(?=\n)', text)
    draft.check_values(text.count("\n"))
    text = _TUPLE.sub(r'"\g<0>"', text[stated.end() if stated else 0 :])
    lines = _VECTOR.sub(lambda row: re.sub("[,;]", " ", row[1]), text).split("\n")
    sample = [line for line in lines if line.strip() and not _COMMENT.match(line)][:200]
    sign = stated[1] if stated else _separator(sample)
    draft.check_values(text.count(sign) if sign else sum(len(line.split()) for line in lines))
    _uncomment(lines, sign, draft)
    if not sign:  # A unit in brackets stays with the name of its column.
        lines = [_BEFORE_UNIT.sub("", " ".join(line.split())).partition(" # ")[0] for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=sign or " ", skipinitialspace=True)
    try:
        return Table([Row(reader.line_num, cells) for cells in reader], draft, sign)
    except csv.Error as error:
        draft.line = reader.line_num
        raise ValueError(f"not a table ({error}); check the quotes") from None
