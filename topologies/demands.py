"""Traffic matrices: a list of pairs, a square table, or the demands of a topology file."""

from collections import Counter
from pathlib import Path

from routebed.basics.errors import InputError
from routebed.basics.yaml_reader import Document
from routebed.topologies.draft import Draft, fold_name
from routebed.topologies.file import topology_from
from routebed.topologies.importers import open_source, recognise
from routebed.topologies.importers.tables import demands as demand_tables
from routebed.topologies.importers.tables.table import Table
from routebed.topologies.importers.tables.workbook import DEMAND_SHEETS
from routebed.topologies.model import Demand, Topology


def _copy_demands(other: Topology, draft: Draft) -> None:
    """Take the demands of a topology file, whose nodes are matched by name."""
    draft.line, nodes = None, other.flattened.nodes
    draft.notes += [note for note in other.notes if "demand" in note or "ignored the section" in note]
    for demand in other.demands:
        draft.demand(nodes[demand.source].name, nodes[demand.destination].name, demand.rate_bps)


def read_matrix(path: Path, draft: Draft) -> None:
    """Read into a draft from `blank_demands`."""
    source = open_source(path)
    with draft.reading(source.path):
        if isinstance(found := recognise(source, draft, DEMAND_SHEETS), Table):
            demand_tables.read(found)
        elif isinstance(found, Document):
            data = {"nodes": [*draft.indexes], **found.data} if isinstance(found.data, dict) else found.data
            _copy_demands(topology_from(found, data), draft)
        elif source.start.startswith("DEMANDS"):  # REPETITA names nodes by their places in its graph's file.
            order = draft.indexes if draft.ordered else demand_tables.node_order(draft)
            draft.indexes = {str(index): draft.indexes[name] for index, name in enumerate(order)}
            found(draft)
        else:
            other = Draft(remarks=draft.remarks, given_unit_bps=draft.given_unit_bps, assumed=draft.assumed)
            with other.reading(source.path):
                found(other)
            _copy_demands(other.finish("", str(source.path)), draft)


def blank_demands(whole: Topology) -> Draft:
    """A draft whose nodes are the hosts. The name of a switch with one host stands for that host."""
    draft, hosts_on = Draft(ordered=whole.ordered), Counter(host.switch for host in whole.hosts)
    names = [node.name for node in whole.flattened.nodes[whole.first_host :]]
    for name in names:
        draft.node(name)
    folded = Counter(map(fold_name, names))
    only = (host for host in whole.hosts if hosts_on[host.switch] == 1)
    draft.spellings = {fold_name(whole.nodes[host.switch].name): host.name for host in only}
    draft.spellings |= {fold_name(name): name for name in names if folded[fold_name(name)] == 1}
    return draft


def load_demands(path: Path, whole: Topology) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    """The demands in a file, one for each pair, and what was assumed while reading it."""
    read_matrix(path, draft := blank_demands(whole))
    if not any((rates := draft.take_demands()).values()):
        raise InputError(f"{path}: there is no demand above 0; {demand_tables.SHAPES}")
    first = whole.first_host
    return tuple(Demand(first + a, first + b, rate) for (a, b), rate in rates.items()), draft.assumptions()
