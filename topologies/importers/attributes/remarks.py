"""The units that a file states for all its numbers, in a title, a comment or an attribute of the graph."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from routebed.basics.yaml_reader import MAX_VALUES, check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.names import BY_DIMENSION, property_of, unit_owner
from routebed.topologies.importers.attributes.units import DIMENSIONS, SPELLINGS, dimension_of, unit_size

_COMMENT = re.compile(
    r'(?:^[ \t"]*%|(?<![^\s"])(?:#|//))(.*)|<!--((?s:.*?))(?:-->|\Z)|/\*((?s:.*?))(?:\*/|\Z)', re.MULTILINE
)
# The longer spellings stand first, so that `Mbit/min` is not read as `Mbit`.
_PER_TIME = r"[kmgt]?(?:b|bits?|bytes?) ?/ ?\d* ?(?:min|h|day)[a-z]*"
_UNIT = "|".join([_PER_TIME, *SPELLINGS.values()])
_SCALE = r"(?:in|[x\xd7*]) ?\d[\d.,^e]{0,9}s?(?: of)? ?|(?:tens|hundreds|thousands|millions) of "
_TOKEN = re.compile(
    rf"""(?P<declared>(?<![a-z])units?\ ?(?:[:=]|of\ |in\ |is\ |are\ )\ ?(?:in\ )?)
      | (?P<quantity>\d\ ?(?-x:{_UNIT})(?![a-z]))
      | (?<![a-z])(?P<scale>(?-x:{_SCALE}))?(?P<lead>in\ |[(\[:=]\ ?)?(?P<unit>(?-x:{_UNIT}))(?![a-z\d])
      | (?P<word>[a-z]+|[^\W\da-z_]+)""",
    re.IGNORECASE | re.VERBOSE,
)
_PLAIN_WITHOUT_A_PROPERTY = re.compile(r"(?i)[mnu\u03bc]s|(milli|micro|nano)sec\w*|km|kilomet\w+|miles")
_USUAL = BY_DIMENSION | {"other": "rate"}


def comments(text: str) -> list[str]:
    """Whatever is a comment in one of the formats."""
    found = [match[match.lastindex or 0] for match in islice(_COMMENT.finditer(text), MAX_VALUES + 1)]
    check_limits(len(found))
    return found


def add_graph_attributes(draft: Draft, attributes: Mapping[str, Any]) -> None:
    """Keep what a graph says of itself: `capacity_unit: Gbps`, `units: {delay: us}`, or a description."""
    for name, value in attributes.items():
        owner = unit_owner(name)
        if owner == "" and isinstance(value, dict):
            draft.remarks += [f"{key} unit: {unit}" for key, unit in value.items() if property_of(key)]
        elif isinstance(value, str):
            draft.remarks.append(value if owner is None else f"{owner} unit: {value}")


def named_property(word: str) -> str | None:
    """The property of links or demands that a word of a sentence names, in the singular or the plural."""
    kind = property_of(word) or property_of(re.sub("(?i)ies$", "y", word).removesuffix("s"))
    return kind if kind in (*DIMENSIONS, "cost") and not word.lower().startswith("value") else None


def statements(remark: str) -> Iterator[tuple[str, str]]:
    """Each property and unit in a text like `Capacities in Gbps, delay (ms)`. `10 Gbps` states none."""
    for clause in re.split(r"[;\n]|\. ", unicodedata.normalize("NFKC", remark)):
        named: str | None = None
        clause = " ".join(clause.replace("(", " (").replace("[", " [").split())
        for token in _TOKEN.finditer(clause):
            if token["word"]:
                named = named_property(token["word"]) or named
            elif token["declared"]:
                rest = re.split("[,(]", clause[token.end() : token.end() + 60])[0].strip(" .)]\"'")
                if rest and not re.match(rf"(?i)({_UNIT})\b|measure", rest):
                    yield named or "rate", rest
                elif dimension := dimension_of(rest):
                    yield _property(named, dimension), rest
            elif token["unit"] and (token["unit"] != "US" or clause.isupper()):
                dimension = dimension_of(token["unit"]) or "other"
                kind = _property(named, dimension)
                plain = _PLAIN_WITHOUT_A_PROPERTY.fullmatch(token["unit"])
                if dimension == "rate" or ((token["lead"] or token["scale"]) and (kind == named or plain)):
                    yield kind, (token["scale"] or "").removeprefix("in ") + token["unit"]


def _property(named: str | None, dimension: str) -> str:
    """The property that was named last, if the unit can be meant for it."""
    usual = _USUAL[dimension]
    return named if named and DIMENSIONS.get(named) == DIMENSIONS[usual] else usual


class StatedUnits:
    def __init__(self, remarks: Iterable[str]) -> None:
        self.units: dict[str, dict[str, None]] = {}
        distinct = dict.fromkeys(remarks)
        check_limits(sum(map(len, distinct)) // 4)  # about the number of words
        for remark in distinct:
            for kind, unit in statements(remark):
                self.units.setdefault(kind, {})[unit] = None

    def of(self, kind: str) -> str | None:
        """The unit of `kind`, or else of its fellow: a file's rates and demands usually share one."""
        fellows = [each for each in DIMENSIONS if DIMENSIONS[each] == DIMENSIONS[kind]]
        units = next((self.units[each] for each in (kind, *fellows) if each in self.units), {})
        sizes = {unit_size(kind, unit): unit for unit in units}
        if len(sizes) > 1:
            raise ValueError(
                f"titles or comments give the {kind} in both {' and '.join(sizes.values())};"
                " leave one, or write the unit beside the numbers"
            )
        return next(iter(sizes.values()), None)


def stated_size(draft: Draft, kind: str) -> float | None:
    """For a format with customary units: the size of the one that the file's comments give instead."""
    if unit := StatedUnits(draft.remarks).of(kind):
        draft.notes.append(f"each {kind} was read in {unit}, as a comment says")
        return unit_size(kind, unit)
    return None
