"""Traffic matrices: a list of pairs, a square table, or the demands of a topology file."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.text import show_some
from routebed.basics.yaml_reader import Document
from routebed.topologies.draft import Draft, fold_name
from routebed.topologies.file import topology_from
from routebed.topologies.importers import Source, open_source, recognise
from routebed.topologies.importers.sections import read_repetita
from routebed.topologies.importers.tables import demands as demand_tables
from routebed.topologies.importers.tables.table import Table
from routebed.topologies.importers.tables.workbook import DEMAND_SHEETS
from routebed.topologies.model import Demand, Topology

_REPETITA = re.compile(r"(?:\s*+#.*+)*+\s*+DEMANDS[ \t]+\d")


def _by_number(names: list[str], prefixed: bool) -> list[str] | None:
    """The names in the order of their numbers, if each has one. Only with `prefixed` does `r1` count."""
    parts = [re.fullmatch(r"(\D*)([0-9]{1,18})", name) for name in names]
    numbers = {int(each[2]): each[0] for each in parts if each}
    prefixes = {each[1] for each in parts if each}
    if len(numbers) == len(names) and len(prefixes) == 1 and (prefixed or prefixes == {""}):
        return [numbers[number] for number in sorted(numbers)]
    return None


def node_order(topology: Topology, draft: Draft, by_index: bool = False) -> list[str]:
    """The nodes' names, in the order that a file without labels means."""
    names = [node.name for node in topology.nodes]
    order = None if by_index and topology.ordered else _by_number(names, prefixed=not topology.ordered)
    if order is None and not topology.ordered:
        raise ValueError(
            f"the demands have no labels, and {topology.name} does not list or number its nodes,"
            " so their order is unclear; head the rows and columns with the nodes' names"
        )
    if not by_index:
        draft.notes.append(
            f"the matrix has no labels; it was read in the order {show_some(order or names, 6)}"
        )
    return order or names


def _take_demands(other: Topology, draft: Draft) -> None:
    """Take the demands of a topology file, whose nodes are matched by name."""
    draft.line = None
    draft.notes += [note for note in other.notes if "demand" in note]
    for demand in other.demands:
        a, b = (draft.respell(other.flattened.nodes[end].name) for end in (demand.source, demand.destination))
        draft.demand(a, b, demand.rate_bps)


def read_matrix(source: Source, topology: Topology, draft: Draft) -> None:
    """Read into the two halves of `blank_demands`."""
    found = recognise(source, draft, DEMAND_SHEETS)
    if isinstance(found, Table):
        demand_tables.read(found, lambda: node_order(topology, draft))
    elif isinstance(found, Document):
        data = {"nodes": list(draft.indexes), **found.data} if isinstance(found.data, dict) else found.data
        _take_demands(topology_from(found, data), draft)
    elif isinstance(source.content, str) and _REPETITA.match(source.content):
        order = node_order(topology, draft, by_index=True)
        draft.indexes = {str(index): draft.indexes[name] for index, name in enumerate(order)}
        read_repetita(source.content, draft)
    else:
        other = Draft(remarks=draft.remarks, bare_unit=draft.bare_unit)
        with other.reading(source.path):
            found(other)
        draft.ignored = {"section": other.ignored["section"]} if "section" in other.ignored else {}
        _take_demands(other.finish("", str(source.path)), draft)


def blank_demands(whole: Topology) -> tuple[Topology, Draft]:
    """A network of the hosts alone, since demands run between those, and a draft that knows their names."""
    topology = Topology(whole.name, whole.flattened.nodes[whole.first_host :], (), ordered=whole.ordered)
    draft = Draft()
    hosts_on = Counter(host.switch for host in whole.hosts)
    for host in whole.hosts:
        if hosts_on[host.switch] == 1:
            draft.spellings[fold_name(whole.nodes[host.switch].name)] = host.name
    folded = Counter(fold_name(node.name) for node in topology.nodes)
    for node in topology.nodes:
        draft.node(node.name)
        if folded[fold_name(node.name)] == 1:
            draft.spellings[fold_name(node.name)] = node.name
    return topology, draft


def rates_by_pair(draft: Draft, whole: Topology) -> dict[tuple[int, int], float]:
    rates: dict[tuple[int, int], float] = {}
    for demand in draft.demands:
        pair = whole.first_host + demand.source, whole.first_host + demand.destination
        if pair in rates:
            draft.tally("demand", "for a pair that already has one; added to it")
        rates[pair] = rates.get(pair, 0) + demand.rate_bps
    return rates


def import_demands(source: Source, whole: Topology) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    topology, draft = blank_demands(whole)
    draft.notes += source.notes
    with draft.reading(source.path):
        read_matrix(source, topology, draft)
    rates = rates_by_pair(draft, whole)
    if not any(rates.values()):
        raise InputError(f"{source.path}: there is no demand above 0; {demand_tables.SHAPES}")
    return tuple(Demand(a, b, rate) for (a, b), rate in rates.items()), draft.assumptions()


def load_demands(path: Path, topology: Topology) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    """The demands in a file, one for each pair, and what was assumed while reading it."""
    return import_demands(open_source(path), topology)
