"""Graphviz's DOT. pydot's parser takes time exponential in the nesting, and gives no lines."""

import re
from collections.abc import Iterator
from itertools import pairwise, product, repeat

from routebed.basics.yaml_reader import check_limits
from routebed.topologies.draft import Draft
from routebed.topologies.importers.attributes.entries import Entry, add_links
from routebed.topologies.importers.attributes.nodes import add_nodes
from routebed.topologies.importers.attributes.remarks import add_graph_attributes

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//.*|\#.*|/\*(?s:.*?)(?:\*/|\Z))
      | "(?P<quoted>[^"\\]*(?:\\[\s\S][^"\\]*)*)"
      | <(?P<markup>[^<>]*(?:<[^<>]*>[^<>]*)*)>
      | (?P<word>(?:-(?=[\d.]))?[\w.\x80-\U0010ffff]+)
      | (?P<sign>--|->|.)""",
    re.VERBOSE,
)
Attributes = dict[str, str]


class _Parser:
    def __init__(self, text: str, draft: Draft) -> None:
        self.draft = draft
        self.tokens = self._scan(text)
        self.kind, self.text = next(self.tokens)
        self.nodes: dict[str, tuple[Attributes, int | None]] = {}
        self.edges: list[Entry] = []

    def _scan(self, text: str) -> Iterator[tuple[str | None, str]]:
        line = 1
        for count, match in enumerate(_TOKEN.finditer(text)):
            self.draft.line = line
            # About every other token is punctuation or space, and does not count as a value.
            check_limits(count // 2)
            line += match[0].count("\n")
            if match.lastgroup == "quoted":
                yield "name", match["quoted"].replace("\\\n", "").replace('\\"', '"')
            elif match.lastgroup == "markup":
                yield "name", re.sub(r"<[^<>]*>", " ", match["markup"])
            elif match.lastgroup != "skip":
                yield match.lastgroup, match[0]
        yield from repeat(("end", "the end of the file"))

    def take(self, *words: str) -> str | None:
        """Pass one of these signs or keywords, if it comes next."""
        word = self.text.lower()
        if self.kind == "name" or word not in words:
            return None
        self.kind, self.text = next(self.tokens)
        return word

    def name(self) -> str:
        if self.kind not in ("name", "word"):
            raise ValueError(f"DOT needs a name here, not {self.text!r}; check the brackets and quotes")
        name = self.text
        self.kind, self.text = next(self.tokens)
        return name

    def attributes(self) -> Attributes:
        found = {}
        while self.take("["):
            while not self.take("]"):
                key = self.name()
                found[key] = self.name() if self.take("=") else "true"
                self.take(",", ";")
        return found

    def block(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """Read a graph or a subgraph from its name on, and return its nodes."""
        check_limits(0, depth)
        if not self.take("{") and not (self.name() and self.take("{")):
            raise ValueError(f"DOT needs a {{ here, not {self.text!r}; quote a name that has spaces")
        defaults, members = dict(defaults), []
        while not self.take("}"):
            if kind := self.take("graph", "node", "edge"):
                defaults[kind] = defaults.get(kind, {}) | (given := self.attributes())
                add_graph_attributes(self.draft, given if kind == "graph" else {})
            elif not self.take(";", ","):
                members += self.statement(defaults, depth)
        return list(dict.fromkeys(members))

    def end(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """The nodes at one end of an edge."""
        if self.take("subgraph") or (self.kind, self.text) == ("sign", "{"):
            return self.block(defaults, depth + 1)
        names: list[str] = []
        while not names or self.take(","):
            line, name = self.draft.line, self.name()
            if self.take("="):
                add_graph_attributes(self.draft, {name: self.name()})
                break
            while self.take(":"):
                self.name()
            self.nodes.setdefault(name, (dict(defaults.get("node", {})), line))
            names.append(name)
        return names

    def statement(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        known = len(self.nodes)
        # A default counts once for each node and edge that it could apply to.
        check_limits(sum(map(len, defaults.values())) * (known + len(self.edges)))
        line, ends = self.draft.line, [self.end(defaults, depth)]
        while self.take("--", "->"):
            ends.append(self.end(defaults, depth))
        self.draft.ordered &= len(ends) == 1 or len(self.nodes) == known
        given = self.attributes()
        for name in ends[0] if len(ends) == 1 else ():
            self.nodes[name][0].update(given)
        # In DOT, weight pulls nodes together in the drawing. It is no routing cost.
        given = defaults.get("edge", {}) | given
        if given.pop("weight", None) and len(ends) > 1:
            self.draft.ignore("link attribute", "weight")
        for left, right in pairwise(ends):
            check_limits(len(self.edges) + len(left) * len(right))
            self.edges += [Entry(a, b, given, line) for a, b in product(left, right)]
        return [name for end in ends for name in end]


def read(text: str, draft: Draft) -> None:
    parser = _Parser(text, draft)
    strict = parser.take("strict")
    draft.directed = parser.take("graph", "digraph") == "digraph"
    parser.block({}, 1)
    parser.take(";")
    if parser.kind != "end":
        raise ValueError("text follows the graph's closing brace; save the network on its own")
    for name, (attributes, _) in parser.nodes.items():
        attributes["label"] = re.sub(r"\\[nlr]", " ", attributes.get("label", name).replace("\\N", name))
    add_nodes(draft, [(name, *rest) for name, rest in parser.nodes.items()])
    edges = parser.edges
    if strict:
        edges = list({(tuple if draft.directed else frozenset)((e.a, e.b)): e for e in edges}.values())
    add_links(draft, edges)
