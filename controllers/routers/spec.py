"""Names a routing daemon as a method: one of ours, like `frr-ospf`, or `frr:PATH` or `bird:PATH`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, cast

from routebed.basics.errors import InputError
from routebed.basics.text import decode_text, read_bytes, suggest_nearest
from routebed.controllers.registry import DAEMONS, AlgorithmSpec, Spec
from routebed.controllers.routers.configuration import TEMPLATE_SUFFIX, Configuration
from routebed.controllers.routers.parameters import DaemonParameters
from routebed.controllers.routers.plan import Router, plan_routers
from routebed.controllers.routers.protocols import OwnBird, OwnFrr, Protocol
from routebed.topologies.graph import Graph
from routebed.topologies.model import Topology

_OWN: dict[str, type[Protocol]] = {"frr": OwnFrr, "bird": OwnBird}
_TEMPLATES = Path(__file__).with_name("templates")
_EVERY_ROUTER = ""


def _files_in(folder: Path, suite: str) -> Iterator[tuple[str, Path]]:
    """Each router's name and file. A folder has NAME.conf, or NAME/frr.conf as FRR's own tests do."""
    for ending in ".conf", f".conf{TEMPLATE_SUFFIX}":
        yield from ((file.name.removesuffix(ending), file) for file in sorted(folder.glob(f"[!.]*{ending}")))
        yield from ((file.parent.name, file) for file in sorted(folder.glob(f"[!.]*/{suite}{ending}")))


@dataclass(frozen=True)
class DaemonSpec(Spec[type[Protocol]]):
    """`files` has the path and the text of each router's configuration, or of one for every router."""

    noun, bases, built_in = "algorithm", (Protocol,), DAEMONS
    package = str(__package__)

    files: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @staticmethod
    def is_named_by(name: str) -> bool:
        return name in DAEMONS or name.startswith(tuple(f"{suite}:" for suite in _OWN))

    @classmethod
    def all_names(cls) -> list[str]:
        return AlgorithmSpec.all_names()

    @classmethod
    def read(cls, name: str, locate: Callable[[str], Path] = Path) -> Self:
        suite, _, given = name.partition(":")
        if name in DAEMONS:
            paths = [(_EVERY_ROUTER, _TEMPLATES / f"{name}.conf{TEMPLATE_SUFFIX}")]
        elif not given:
            raise InputError(f"{name}: no configuration is named; write it like {suite}:my.conf.j2")
        elif (path := locate(given)).is_dir():
            paths = list(_files_in(path, suite))
        else:
            paths = [(_EVERY_ROUTER, path)]
        files: dict[str, tuple[str, str]] = {}
        for router, file in paths:
            if router in files:
                raise InputError(f"{file}: {router} has {files[router][0]} already; remove one of the two")
            files[router] = str(file), decode_text(read_bytes(file), file)
        return cls(name, files=files)

    @property
    def is_own(self) -> bool:
        return self.name not in DAEMONS

    @property
    def params(self) -> DaemonParameters:
        return cast(DaemonParameters, self.parameters())

    def load(self) -> type[Protocol]:
        return _OWN[self.name.partition(":")[0]] if self.is_own else super().load()

    def review(self, topology: Topology) -> list[str]:
        """Refuse what is wrong without asking a daemon. Gives notes for the user."""
        from routebed.controllers.routers.rendering import variables_of  # Jinja is slow to load.

        used = {name for file in self.files.values() for name in variables_of(*file)}
        for key in self.params.model_extra or ():
            if key not in used or key in ("router", "routers"):
                remedy = suggest_nearest(key, sorted(used - {key}), "leave it out")
                raise InputError(f"{self.name}: no template has a parameter {key!r}; {remedy}")
        self.configurations(plan_routers(Graph(topology)))
        return self.load().review(topology)

    def configurations(self, routers: Sequence[Router]) -> list[Configuration]:
        from routebed.controllers.routers.rendering import render

        params = self.params
        given: dict[str, Any] = dict(params.model_extra or {}) if self.is_own else dict(params)
        return [
            render(*self._file_of(router), given | {"router": router, "routers": routers})
            for router in routers
        ]

    def _file_of(self, router: Router) -> tuple[str, str]:
        for key in _EVERY_ROUTER, router.name, router.label:
            if key in self.files:
                return self.files[key]
        raise InputError(
            f"{self.name.partition(':')[2]}: there is no configuration for {router.name};"
            f" add {router.name}.conf, or give one template for all routers"
        )
