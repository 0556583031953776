"""report.html as a browser shows it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from routebed.experiments.analysis.report import scenes, write_report
from routebed.experiments.store.results import Results, point_file

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")

# Uses the page as a reader would, and leaves what it saw in the document.
VISIT = """
const errors = [];
addEventListener("error", (event) => errors.push(event.message));
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
addEventListener("load", async () => {
  const one = (query) => document.querySelector(query);
  const all = (query) => [...document.querySelectorAll(query)];
  const texts = (query) => all(query).map((each) => each.textContent.replace(/\\s+/g, " ").trim());
  const set = (query, key, value, event) => {
    one(query)[key] = value;
    one(query).dispatchEvent(new Event(event));
    return {
      clock: one("#clock").textContent,
      player: one("#player").checkVisibility(),
      loads: texts(".lane title"),
      widths: all(".lane").map((lane) => parseFloat(getComputedStyle(lane).strokeWidth)),
      dashed: all(".lane").map((lane) => getComputedStyle(lane).strokeDasharray !== "none"),
      weights: texts(".weight"),
      fibres: texts(".fibre title"),
      lightpaths: texts(".lightpath title"),
      colours: all(".lightpath").map((each) => getComputedStyle(each).stroke),
      listed: texts("#lit tr").length,
      lanes: all(".lane").filter((lane) => getComputedStyle(lane).display !== "none").length,
    };
  };
  const seen = {
    before: set("#time", "value", 1, "input"),
    after: set("#time", "value", 4, "input"),
    heavy: set("#scene", "selectedIndex", 1, "change"),
    title: document.title,
    injected: all("b, i, u, img:not(figure > img)").length,
    images: all("img").map((image) => image.naturalWidth > 0),
    overflow: document.documentElement.scrollWidth > innerWidth,
  };
  const parts = ["h1", "#claims tbody tr", ".notes li", "#fidelity", "pre", ".node title", "#tables td"];
  for (const query of parts) seen[query] = texts(query);
  one("#play").click();
  const started = one("#clock").textContent;
  await new Promise((done) => setTimeout(done, 3000));
  seen.played = [started, one("#clock").textContent, one("#play").textContent];
  document.body.dataset.seen = JSON.stringify({ ...seen, errors });
});
"""


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")

    def run(results):
        # Alone in a folder, as when it is sent to someone.
        folder = tmp_path_factory.mktemp("browser")
        page = (results / "report.html").read_text().replace("<body>", f"<body><script>{VISIT}</script>")
        (folder / "page.html").write_text(page)
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
        flags += ["disable-component-update", "disable-sync", f"user-data-dir={folder / 'profile'}"]
        flags += ["window-size=500,900", "virtual-time-budget=10000", "dump-dom"]
        flags += ["no-sandbox"] * (os.geteuid() == 0)
        command = [CHROMIUM, *(f"--{flag}" for flag in flags), (folder / "page.html").as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        seen = json.loads(html.unescape(re.search('data-seen="(.*?)"', dom)[1]))
        assert seen["errors"] == []
        return seen

    return run


@pytest.fixture(scope="module")
def seen(visit, odd_run):
    return visit(odd_run)


def test_the_page_has_the_claims_fidelity_figures_and_command(seen):
    assert seen["#claims tbody tr"][1] == "最長の経路 5 hops 2 hops 4 to 6 differs [1]"
    assert seen["#fidelity"] == ["ok"]
    assert seen["images"] == [True]
    assert re.fullmatch(r"routebed run \S+/odd\.yaml --engine sim", seen["pre"][0])
    assert not seen["overflow"]


def test_japanese_and_markup_stay_text(seen, odd_run):
    names = [node.name for node in Results(odd_run).topology().nodes]
    assert seen["h1"] == ["適応経路 <b>bold</b> & {{ 7 * 7 }}"]
    assert seen["title"] == f"{seen['h1'][0]} · routebed"
    assert seen[".node title"] == names
    assert set(names) <= set(seen["#tables td"])
    assert seen[".notes li"] == ["A guess: The ring is <i>small</i>."]
    assert seen["injected"] == 0


def test_the_slider_replays_a_failure(seen):
    before, after = seen["before"], seen["after"]
    assert (before["clock"], after["clock"]) == ("1 s", "4 s")
    # Channels 0 and 3 are the first path, and 4 and 6 the second. 2 Mbit/s of payload is 21% with headers.
    assert [lane for lane, text in enumerate(before["loads"]) if ": 21%" in text] == [0, 3]
    assert [lane for lane, text in enumerate(after["loads"]) if ": 21%" in text] == [4, 6]
    assert (before["weights"][0], before["weights"][4]) == ("100%", "")
    assert (after["weights"][0], after["weights"][4]) == ("", "100%")
    assert not any(before["dashed"]) and after["dashed"] == [True] * 2 + [False] * 6
    assert before["widths"][4] < after["widths"][4] < seen["heavy"]["widths"][4]


def test_play_runs_from_the_start_to_the_end(seen):
    assert seen["played"] == ["0 s", "4 s", "Play"]


def test_a_run_without_series_shows_its_mean_load_and_no_slider(visit, simulate):
    heavy = visit(simulate(record=[], events=[], figures=[]))["heavy"]
    assert not heavy["player"]
    assert heavy["loads"][0].endswith(": 83%")


def test_the_page_names_nothing_outside_itself(odd_run):
    page = (odd_run / "report.html").read_text()
    links = re.findall(r'(?:href|src|srcset)="(.{5})', page) + re.findall(r"url\((.)", page)
    assert links and all(link.startswith(("#", "data:")) for link in links)


def test_merged_frames_average_the_load_and_keep_a_failure(odd_run, monkeypatch):
    whole = scenes.gather(Results(odd_run))[1][0]
    monkeypatch.setattr(scenes, "MAX_FRAMES", 3)
    merged = scenes.gather(Results(odd_run))[1][0]
    assert merged["times"] == [0, 2, 4]
    first, second = (frame[4] for frame in whole["load"]["utilisation"][2:4])
    assert merged["load"]["utilisation"][1][4] == pytest.approx((first + second) / 2, rel=0.01)
    assert [frame[0] for frame in merged["load"]["up"]] == [1, 0, 0]
    assert [1, 4, 100] in merged["weights"][0][1]


def test_failed_and_degraded_runs_say_so(odd_run, tmp_path):
    folder = shutil.copytree(odd_run, tmp_path / "run")
    summary = Results(folder).summary
    summary["points"] = {"ok": 0, "degraded": 1, "failed": 0, "missing": 1}
    summary["fidelity"] = {"verdict": "degraded", "reasons": ["the wire was <late>"]}
    (folder / "summary.json").write_text(json.dumps(summary))
    for number in 1, 2:
        point_file(folder, number).unlink()
    write_report(folder)
    page = (folder / "report.html").read_text()
    assert "Points not run: 1" in page and "the wire was &lt;late&gt;" in page
    assert 'id="fidelity" class="badge degraded"' in page


def test_the_map_shows_fibres_lightpaths_and_wavelengths_over_time(simulate, visit):
    run = simulate(optical={"policy": "restore", "reach": 2})
    kochi, script, image, sapporo = (node.name for node in Results(run).topology().nodes)
    seen = visit(run)
    before, after = seen["before"], seen["after"]
    dash = " \N{EN DASH} "
    assert (len(before["fibres"]), [each for each in after["fibres"] if "cut" in each]) == (
        4,
        [f"{kochi}{dash}{script}: cut"],
    )
    assert before["lightpaths"][0] == f"Lightpath 1, wavelength 0: {kochi}{dash}{script}"
    assert after["lightpaths"] == [
        *before["lightpaths"][1:],
        f"Lightpath 5, wavelength 1: {dash.join([kochi, image, sapporo, script])}",
    ]
    assert (len(set(before["colours"])), len(set(after["colours"])), after["listed"]) == (1, 2, 4)
    assert (after["lanes"], seen["injected"], seen["overflow"]) == (8, 0, False)
