"""The units that a file states for all its numbers, in a title, a comment or an attribute of the graph."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from routebed.basics.units import unit_size
from routebed.basics.yaml_reader import MAX_VALUES, check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes import names
from routebed.topologies.importers.attributes.names import DIMENSIONS, unit_owner

_COMMENT = re.compile(r'(?m)(?:^[ \t"]*%|(?<![^\s"])(?:#|//))(.*)|(?:<!--|/\*)((?s:.*?))(?:-->|\*/|\Z)')
_LEAD = re.compile(r"(?i)^|(?:\b(?:in|is|are) |[(\[:=\uff1a\uff08] ?)(?:in )?(?:units of )?| (?=\S+$)")
"""What stands before the unit in a statement. A unit that a sentence only mentions has none of these."""
_NOT_NOW = re.compile(r"(?i)\b(was|were|will|not)\b")
_DATA_UNIT = re.compile(r"(?i)(bps|pps|b/s|bits?|bytes?|packets|pkts|erlangs?|\b[kmg]i?b)\b")
"""Such words are meant as a unit, even in one that is not understood."""
_CLEAR_UNIT = re.compile(r"(?i:\w*([bp]ps|bits?|bytes?|(/| per )s\w*))|[kKM]i?B|[mnu\xb5\u03bc]s|km|miles")
"""Units that need no property beside them."""


def comments(text: str) -> list[str]:
    """Whatever is a comment in one of the formats."""
    found = [match[1] or match[2] or "" for match in islice(_COMMENT.finditer(text), MAX_VALUES + 1)]
    check_limits(len(found))
    return found


def add_graph_attributes(draft: Draft, attributes: Mapping[str, Any]) -> None:
    """Keep what a graph says of itself: `capacity_unit: Gbps`, `units: {delay: us}`, or a description."""
    for name, value in attributes.items():
        owner = unit_owner(name)
        if owner == "" and isinstance(value, dict):
            draft.remarks += [f"{key} unit: {unit}" for key, unit in value.items()]
        elif isinstance(value, str):
            draft.remarks.append(value if owner is None else f"{owner} unit: {value}")
        elif value and isinstance(value, list | dict) and name != "demands":
            draft.ignore("section", name)


def _statement(clause: str, lead: re.Match[str]) -> tuple[str, str] | None:
    """The property and the unit, if what follows the `lead` is the unit of what stands before it."""
    before, unit = clause[: lead.start()].strip(), re.split(r"[][()\uff09]", clause[lead.end() :])[0].strip()
    subjects = names.named_properties(before.rpartition(" ")[2] if lead[0] == " " else before)
    named = next((kind for kind in reversed(subjects) if kind in DIMENSIONS), "")
    if named and unit_size(DIMENSIONS[named], word := unit.partition(" ")[0]) and " per " not in unit:
        return named, word
    implied = names.implied_property(unit) or "rate"
    if unit and unit_owner(before) in ("", named):
        return named or implied, unit
    if lead[0] == " " or (unit[:1].isdigit() and "in" not in lead[0].lower()):
        return None
    if named and (_DATA_UNIT.search(unit) or unit_size(DIMENSIONS[named], unit)):
        return named, unit
    return (implied, unit) if _CLEAR_UNIT.fullmatch(unit) else None


def statements(remark: str) -> Iterator[tuple[str, str]]:
    """Each property and unit in a text like `Capacities in Gbps, delay (ms)` or `Unit: kbit/s`."""
    for clause in re.split(r"[;,\n]|\. | and ", remark):
        clause = " ".join(clause[:200].split()).strip('."')
        if not _NOT_NOW.search(clause):
            yield from islice(filter(None, map(partial(_statement, clause), _LEAD.finditer(clause))), 1)


def stated_unit(draft: Draft, kind: str) -> str:
    """The unit of `kind`, or else of its fellow: a file's rates and demands usually share one."""
    if kind not in draft.stated_units:
        check_limits(sum(map(len, remarks := dict.fromkeys(draft.remarks))) // 4)  # about the number of words
        stated, dimension = [each for remark in remarks for each in statements(remark)], DIMENSIONS[kind]
        own = [unit for named, unit in stated if named == kind]
        units = own or [unit for named, unit in stated if DIMENSIONS[named] == dimension] or [""]
        first, *other = {unit_size(dimension, unit) or unit: unit for unit in units}.values()
        if other:
            raise ValueError(f"titles or comments give the {kind} in both {first} and {other[0]}; leave one")
        draft.stated_units[kind] = first
    return draft.stated_units[kind]
