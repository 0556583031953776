"""Takes runs into results/reference/, and reads them back."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.experiments.reference import measurements, noise, trials
from routebed.experiments.reference.page import MARKER, write_pages
from routebed.experiments.store.results import Results
from routebed.experiments.store.saving import save_json, saving

MAX_BYTES = 3_000_000
_FIGURES = {"mininet-quick": 3, "sim-paper": 2}
"""How many of a run's figures are kept, from the first on."""
_LAG = re.compile(r"_(p\d\d|lag|lag_mean|excess)_s$")
_FOLDERS = re.compile(r"(?<![^\s'\"`(=\[])/(?:[\w.+@-]+/)+")


def _strip_folders(value: Any) -> Any:
    """The same data, with only the last name of each absolute path."""
    if isinstance(value, dict):
        return {key: _strip_folders(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_strip_folders, value))
    return _FOLDERS.sub("", value) if isinstance(value, str) else value


def _shrink_png(path: Path) -> bytes:
    """A figure in a palette of 64 colours, which is about a third of its size."""
    from PIL import Image

    data = io.BytesIO()
    with Image.open(path) as image:
        image.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(data, "png", optimize=True)
    return data.getvalue()


def _engine_facts(results: Results) -> dict[str, Any]:
    """The back ends that the points used, and the worst of each lag."""
    facts = [fact for point in results.points for fact in point["engine"].items()]
    lags: dict[str, float] = {}
    for name, value in facts:
        if _LAG.search(name):
            lags[name] = max(value, lags.get(name, value))
    back_ends = {f"{value} {name}" for name, value in facts if name in ("links", "datapath")}
    return {"back_ends": sorted(back_ends), "lags": lags}


def _extract(results: Results) -> tuple[Path, dict[str, bytes]]:
    """Where a run belongs under reference/, and its files there."""
    summary = results.summary
    name, kind = summary["name"], f"{summary['engine']}-{summary['profile']}"
    if not all(re.fullmatch(r"\w[\w.-]*", word) for word in (name, kind)):
        raise InputError(f"{results.folder}: {name}/{kind} cannot name a folder; use letters, digits and -")
    if results.switches == "native":
        raise InputError(f"{results.folder}: a reference run uses Open vSwitch; run it without --switches")
    summary["figures"] = summary["figures"][: _FIGURES.get(kind, 0)]
    summary["run"] = {key: results.run[key] for key in ("command", "started", "versions", "machine")}
    files = {}
    if summary["engine"] == "mininet":
        summary["run"] |= _engine_facts(results)
        files[measurements.FILE] = measurements.encode(_strip_folders(measurements.extract(results)))
    files["summary.json"] = (
        json.dumps(_strip_folders(summary), indent=1, ensure_ascii=False) + "\n"
    ).encode()
    for figure in summary["figures"]:
        files[f"{figure['id']}.png"] = _shrink_png(results.folder / "figures" / f"{figure['id']}.png")
    return Path(name, kind), files


def read_summaries(root: Path) -> list[dict[str, Any]]:
    return [json.loads(path.read_bytes()) for path in sorted(root.glob("reference/*/*/summary.json"))]


def read_trials(root: Path) -> dict[str, list[trials.Record]]:
    return {
        path.parent.name: json.loads(path.read_bytes()) for path in root.glob(f"reference/*/{trials.FILE}")
    }


def pages(root: Path) -> dict[str, str]:
    """The text of each page in `root`. README.md keeps its opening, which is written by hand."""
    written = (root / "README.md").read_text(encoding="utf-8") if (root / "README.md").exists() else ""
    opening, marker, _ = written.partition(MARKER)
    return write_pages(opening if marker else "# Results\n\n", read_summaries(root), read_trials(root))


def add_reruns(root: Path, folders: Sequence[Path]) -> None:
    """Keep the claims' values of further runs beside their reference, as the measure of its noise."""
    kept: dict[Path, dict[str, Any]] = {}
    for results in map(Results, folders):
        summary = results.summary
        place = root / "reference" / summary["name"] / f"{summary['engine']}-{summary['profile']}"
        if not (place / "summary.json").exists():
            raise InputError(f"{results.folder} has no reference run in {place}; add that first")
        reference = json.loads((place / "summary.json").read_bytes())
        changed = not {"--set", "--algorithm"}.isdisjoint(results.run["command"])
        if changed or summary["seed"] == reference["seed"] or summary["points"]["ok"] < len(results.points):
            raise InputError(
                f"{results.folder} is no rerun of {place}; give a run with another --seed, no other change,"
                " and every point ok"
            )
        measured = {
            each["id"]: each["measured"] for each in summary["claims"] if each["measured"] is not None
        }
        kept.setdefault(place, noise.read_reruns(place))[str(summary["seed"])] = measured
    for place, reruns in kept.items():
        save_json(place / noise.RERUNS, reruns)


def update(
    root: Path, folders: Sequence[Path], tried: Mapping[str, list[trials.Record]] | None = None
) -> None:
    """Take in the runs in `folders`, and the trials. Nothing changes unless all can be taken."""
    runs: dict[Path, dict[str, bytes]] = {}
    for folder in folders:
        place, files = _extract(Results(folder))
        if runs.setdefault(root / "reference" / place, files) is not files:
            raise InputError(f"{folder} is a second run of {place}; give one of each")
    present = list(root.glob("reference/*/*/*"))
    size = sum(path.stat().st_size for path in present if path.parent not in runs)
    size += sum(len(data) for files in runs.values() for data in files.values())
    if size > MAX_BYTES:
        raise InputError(
            f"{root / 'reference'} would hold {size:,} bytes, over {MAX_BYTES:,}; keep fewer runs"
        )
    for place, files in runs.items():
        for name, data in files.items():
            with saving(place / name, binary=True) as file:
                file.write(data)
    for path in present:
        if path.parent in runs and path.suffix == ".png" and path.name not in runs[path.parent]:
            path.unlink()
    for name, records in (tried or {}).items():
        save_json(root / "reference" / name / trials.FILE, records)
    for name, text in pages(root).items():
        with saving(root / name) as file:
            file.write(text)
