"""What the report's second map shows of a point whose IP links are lightpaths."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

from routebed.topologies.model import Topology

TABLES = "fibres", "lightpaths", "ip_links"
_MOST_LIGHTPATHS = 2000


def optical_scene(
    topology: Topology, tables: Mapping[str, list[dict[str, Any]]], times: Sequence[float]
) -> Any:
    """The fibres and the lightpaths, each with the frames at whose end it was cut or up. Nodes are indexes.

    A span of frames has its first, and the one after its last. `bypasses` are the IP links that start dark.
    """

    def frame(row: dict[str, Any]) -> int:
        return bisect_right(times, row["time_s"]) - 1

    fibres: dict[int, dict[str, Any]] = {}
    for row in tables.get("fibres", ()):
        ends = [topology.index(row[end]) for end in ("source", "destination")]
        cuts = fibres.setdefault(row["fibre"], {"ends": ends, "cuts": []})["cuts"]
        if not row["up"]:
            cuts.append([frame(row), len(times)])
        elif cuts:
            cuts[-1][1] = frame(row)
    lit: dict[int, dict[str, Any]] = {}
    for row in tables.get("lightpaths", ()):
        if row["state"] == "up":
            lit[row["lightpath"]] = {
                "number": row["lightpath"],
                "link": row["link"],
                "source": topology.index(row["source"]),
                "fibres": [*map(int, row["fibres"].split())],
                "wavelength": row["wavelength"],
                "span": [frame(row), len(times)],
            }
        elif row["lightpath"] in lit:
            lit[row["lightpath"]]["span"][1] = frame(row)
    shown = [each for each in lit.values() if each["span"][0] < each["span"][1]]
    if not fibres or len(shown) > _MOST_LIGHTPATHS:
        return None
    at_start = {row["link"]: row["lit"] for row in reversed(tables["ip_links"])}
    bypasses = [link for link, count in at_start.items() if not count]
    return {"fibres": [*fibres.values()], "lightpaths": shown, "bypasses": bypasses}
