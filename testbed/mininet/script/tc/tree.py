"""An interface's tree of qdiscs: the kernel's own, in which some nodes are stand-ins."""

from __future__ import annotations

import copy
import errno
import itertools
from collections.abc import Container, Iterator
from dataclasses import replace

from routebed.testbed.mininet.sandbox import netlink
from routebed.testbed.mininet.script.tc import messages, queues
from routebed.testbed.mininet.script.tc.kind import Kind
from routebed.testbed.mininet.script.tc.lanes import Lanes
from routebed.testbed.mininet.script.tc.messages import INGRESS, MAJOR, ROOT, Request, UnsupportedError
from routebed.testbed.mininet.script.tc.namespace import Namespace
from routebed.testbed.mininet.script.tc.netem import Netem
from routebed.testbed.mininet.script.tc.schedulers import Hfsc, Prio, Scheduler
from routebed.testbed.mininet.script.tc.stand_in import Place, StandIn

KINDS: dict[str, type[Kind]] = {
    kind().name: kind
    for kind in (
        Netem,
        Prio,
        Hfsc,
        queues.Red,
        queues.Codel,
        queues.FqCodel,
        queues.Pie,
        queues.Fq,
        queues.Sfq,
    )
}
_WITH_ONE_CLASS = ("tbf", "red", "netem")
"""The kernel's kinds that take any minor number for their one class."""
_FIRST_LEAF = 0xFE00 << 16


class Tree:
    """`lacked` are the kinds to stand in for. `qdiscs` is the kernel's tree after the last change."""

    def __init__(self, namespace: Namespace, lanes: Lanes, ifindex: int, lacked: Container[str]) -> None:
        self._namespace, self._lanes, self._ifindex, self._lacked = namespace, lanes, ifindex, lacked
        self.stand_ins: dict[int, StandIn] = {}
        self.qdiscs: dict[int, Request] = {}

    def change(self, request: Request) -> None:
        """Carry out a request to add, change or delete something, or raise the kernel's OSError."""
        if not self.stand_ins and not (request.action == messages.NEW_QDISC and request.kind in self._lacked):
            self._namespace.ask(request)
            return
        self._read()
        try:
            if request.action in (messages.NEW_QDISC, messages.DELETE_QDISC):
                self._change_qdisc(request)
            else:
                self._change_part(request)
        finally:
            self._arrange()

    def release(self) -> None:
        for stand_in in self.stand_ins.values():
            stand_in.release()
        self.stand_ins.clear()

    def above(self, handle: int) -> Iterator[int]:
        """The classes that a qdisc hangs from, from its parent upwards."""
        while handle in self.qdiscs and (parent := self.qdiscs[handle].parent) not in (ROOT, INGRESS):
            yield parent
            handle = parent & MAJOR

    def _read(self) -> None:
        found = self._namespace.ask(Request(messages.GET_QDISC, self._ifindex, flags=netlink.DUMP))
        self.qdiscs = {each.handle: each for each in found if each.handle}
        for handle, stand_in in list(self.stand_ins.items()):
            if handle not in self.qdiscs or self.qdiscs[handle].kind != "htb":
                self.stand_ins.pop(handle).release()
            elif stand_in.leaf not in self.qdiscs:
                stand_in.leaf = 0

    def _at(self, parent: int) -> Request | None:
        owner = self.qdiscs.get(parent & MAJOR)
        bits = MAJOR if owner and owner.kind in _WITH_ONE_CLASS else ROOT
        return next((each for each in self.qdiscs.values() if each.parent & bits == parent & bits), None)

    def _change_qdisc(self, request: Request) -> None:
        owner, named_parent = self.stand_ins.get(request.parent & MAJOR), request.parent
        if owner and not isinstance(owner.kind, Scheduler):
            if not owner.kind.has_class:
                raise OSError(errno.EOPNOTSUPP, "", "Parent qdisc is not classful")
            request = replace(request, parent=owner.handle | 1)
            if owner.leaf:
                self._namespace.ask(Request(messages.DELETE_QDISC, self._ifindex, 0, request.parent))
                self._read()
        old = self._at(request.parent) if request.parent else self.qdiscs.get(request.handle)
        stand_in = self.stand_ins.get(old.handle) if old else None
        old_kind = stand_in.kind.name if stand_in else old.kind if old else ""
        is_other_kind = request.kind not in ("", old_kind)
        is_addition = request.action == messages.NEW_QDISC
        # With no handle, a qdisc of another kind replaces the old one, as it does since Linux 6.5.
        replaces = is_addition and is_other_kind and not request.handle
        if old and request.handle in (0, old.handle) and not replaces:
            if is_addition and request.flags & netlink.EXCLUSIVE:
                raise OSError(errno.EEXIST, "", "Exclusivity flag on, cannot modify")
            if is_other_kind:
                raise OSError(errno.EINVAL, "", "Invalid qdisc name")
            if not is_addition:
                self._namespace.ask(replace(request, attributes={}))
            elif stand_in:
                stand_in.kind = _changed(stand_in.kind, request.options)
            else:
                self._namespace.ask(request)
        elif is_addition:
            self._add(request, old if replaces else None)
            if owner:
                owner.child_parent = named_parent
        else:
            self._namespace.ask(request)

    def _add(self, request: Request, replaced: Request | None) -> None:
        kind = _changed(KINDS[request.kind](), request.options) if request.kind in self._lacked else None
        if kind:
            default = kind.default_minor if isinstance(kind, Hfsc) else 1
            request = replace(request, attributes=request.attributes | messages.htb(default))
        if replaced and replaced.kind == request.kind:  # The kernel would take that for a change.
            self._namespace.ask(Request(messages.DELETE_QDISC, self._ifindex, 0, request.parent))
        self._namespace.ask(replace(request, flags=messages.UPSERT) if replaced else request)
        if not kind:
            return
        self._read()
        made = self._at(request.parent)
        assert made
        self.stand_ins[made.handle] = StandIn(self._namespace, self._lanes, self._ifindex, made.handle, kind)

    def _change_part(self, request: Request) -> None:
        """Change a class or a filter."""
        is_class = request.action in (messages.NEW_CLASS, messages.DELETE_CLASS)
        major = request.parent & MAJOR if request.parent != ROOT else 0
        major = major or (request.handle & MAJOR if is_class else 0)
        root = self._at(ROOT)
        stand_in = self.stand_ins.get(major or (root.handle if root else 0))
        if not stand_in or (isinstance(stand_in.kind, Scheduler) and not is_class):
            self._namespace.ask(request)
        elif not isinstance(stand_in.kind, Hfsc):
            raise OSError(errno.EOPNOTSUPP if is_class else errno.EINVAL, "", "Qdisc not classful")
        elif request.action == messages.DELETE_CLASS:
            self._namespace.ask(replace(request, attributes={}))
        else:
            is_top = request.parent in (ROOT, 0, stand_in.handle)
            self._namespace.ask(replace(request, attributes=Hfsc.as_htb_class(request.options, is_top)))
            stand_in.class_options[request.handle] = request.options

    def _arrange(self) -> None:
        self._read()
        free = (each for each in itertools.count(_FIRST_LEAF, 1 << 16) if each not in self.qdiscs)
        places = {stand_in: self._place(stand_in) for stand_in in self.stand_ins.values()}
        # The deepest go first, since an outer one hands its frames straight to the one inside it.
        for stand_in, place in sorted(places.items(), key=lambda pair: -pair[1].depth):
            try:
                if isinstance(stand_in.kind, Prio):
                    stand_in.set_bands(stand_in.kind)
                elif not isinstance(stand_in.kind, Scheduler):
                    stand_in.arrange(place, next(free))
            except (UnsupportedError, OSError):  # A stand-in that cannot act must not be shown as there.
                parent = self.qdiscs[stand_in.handle].parent
                self._namespace.ask(Request(messages.DELETE_QDISC, self._ifindex, 0, parent))
                self._arrange()
                raise
        self._read()

    def _place(self, stand_in: StandIn) -> Place:
        above = list(self.above(stand_in.handle))
        choosers = [
            parent
            for parent in above
            if (owner := self.stand_ins.get(parent & MAJOR)) is None or isinstance(owner.kind, Scheduler)
            if self.qdiscs[parent & MAJOR].kind == "htb"
        ]
        child = None if stand_in.leaf else self._at(stand_in.handle | 1)
        inner = self.stand_ins.get(child.handle) if child else None
        return Place(len(above), choosers[0] if choosers else 0, bool(child), inner)


def _changed(kind: Kind, options: bytes) -> Kind:
    """A copy with the new options, so that a refusal leaves the old ones."""
    changed = copy.deepcopy(kind)
    changed.change(options)
    if not isinstance(changed, Scheduler):
        changed.settings()
    return changed
