// Replays a scene of scenes.py on its map. Names reach the page only as text, never as markup.
"use strict";

const element = (id) => document.getElementById(id);
const scenes = JSON.parse(element("scenes").textContent);
const slider = element("time");
const RAMP = [[176, 190, 203], [86, 180, 233], [0, 114, 178], [230, 159, 0], [190, 60, 0]];
const BUSIEST_ROWS = 8;
const PLAY_MS = 20000;
let scene, map, lanes, marks, player;
const crowded = () => map.dataset.scale < 1;

function colour(load) {
  const at = Math.min(Math.max(load, 0), 1) * (RAMP.length - 1);
  const low = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[low].map((part, i) => Math.round(part + (RAMP[low + 1][i] - part) * (at - low)))})`;
}

function rate(bps) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bps, 1)) / 3), 3);
  return `${+(bps / 1000 ** power).toPrecision(3)} ${["", "k", "M", "G"][power]}bit/s`;
}

// A link without a rate has no utilisation, and shows its throughput instead.
function reading(lane, channel) {
  const value = (name) => scene.load[name]?.[scene.load.up ? slider.value : 0][channel] ?? null;
  const [load, bps, queue] = ["utilisation", "throughput_bps", "queue_packets"].map(value);
  const down = value("up") === 0;
  const text = down ? "down" : load !== null ? `${Math.round(100 * load)}%` : bps !== null ? rate(bps) : "-";
  // A bypass with no lightpath has not failed, so it is left out.
  const dark = scene.optical ? isDarkBypass(scene.optical, channel >> 1, slider.valueAsNumber) : false;
  return { name: lane.dataset.name, dark, load, bps, queue, down, text };
}

function drawLoad() {
  const readings = lanes.map(reading);
  const peak = Math.max(1, ...readings.map((each) => each.bps));
  readings.forEach(({ name, dark, load, bps, down, text }, channel) => {
    const lane = lanes[channel];
    lane.style.stroke = load === null ? "" : colour(load);
    lane.style.strokeWidth = map.dataset.scale * (1.6 + 4.4 * Math.min(load ?? bps / peak, 1));
    lane.classList.toggle("down", down);
    lane.classList.toggle("dark", dark);
    lane.firstChild.textContent = `${name}: ${text}${load !== null && bps !== null ? `, ${rate(bps)}` : ""}`;
  });
  const measure = readings.some((each) => each.load === null && each.bps) ? "bps" : "load";
  readings.sort((a, b) => b.down - a.down || b[measure] - a[measure]);
  element("busiest").replaceChildren();
  for (const { name, text, queue } of readings.filter((each) => !each.dark).slice(0, BUSIEST_ROWS)) {
    const row = element("busiest").insertRow();
    Object.assign(row.insertCell(), { textContent: name, title: name });
    for (const textContent of [text, queue?.toFixed(1) ?? "-"]) {
      Object.assign(row.insertCell(), { textContent, className: "number" });
    }
  }
}

function drawWeights() {
  const [destination, changes] = scene.weights[element("destination").selectedIndex - 1] ?? [null, []];
  const shares = lanes.map(() => 0);
  for (const [frame, channel, percent] of changes) {
    if (frame <= slider.valueAsNumber) shares[channel] = percent;
  }
  // A crowded map has room only for the shares that are split, so it fades the other routes instead.
  shares.forEach((share, channel) => {
    marks[channel].textContent = share && (share < 100 || !crowded()) ? `${share}%` : "";
    lanes[channel].classList.toggle("unused", crowded() && destination !== null && !share);
  });
  for (const node of map.querySelectorAll(".node")) {
    node.classList.toggle("destination", node.firstChild.textContent === destination);
  }
}

function draw() {
  const clock = `${+scene.times[slider.value]?.toPrecision(6)} s`;
  const delivered = scene.delivered_bps[slider.value] ?? null;
  element("clock").textContent = clock;
  slider.setAttribute("aria-valuetext", clock);
  element("delivered").textContent = delivered === null ? "" : `${rate(delivered)} delivered`;
  element("span").textContent = scene.load.up ? `At ${clock}` : "Mean of the run";
  drawLoad();
  drawWeights();
  if (scene.optical) drawOptical(scene.optical, slider.valueAsNumber, map);
}

function choose() {
  scene = scenes[element("scene").selectedIndex];
  map = element(`map-${scene.map}`);
  lanes = [...map.querySelectorAll(".lane")];
  marks = [...map.querySelectorAll(".weight")];
  for (const each of document.querySelectorAll(".map")) each.hidden = each !== map;
  element("destination").replaceChildren(...[["(none)"], ...scene.weights].map(([name]) => new Option(name)));
  element("destination").selectedIndex = crowded() ? 0 : 1;
  element("towards").hidden = !scene.weights.length;
  element("readings").hidden = !scene.load.utilisation;
  element("optical").hidden = !scene.optical;
  element("player").hidden = scene.times.length < 2;
  const last = Math.max(scene.times.length - 1, 0);
  slider.max = last;
  const peak = Math.max(1, ...scene.delivered_bps);
  const curve = scene.delivered_bps.map((bps, frame) => `${(1000 * frame) / (last || 1)},${100 - (100 * bps) / peak}`);
  element("trace").firstChild.setAttribute("d", `M0,100 ${curve.join(" ")} 1000,100z`);
  pause();
  draw();
}

function pause() {
  player = clearInterval(player);
  element("play").textContent = "Play";
}

function play() {
  if (slider.value === slider.max) slider.value = 0;
  element("play").textContent = "Pause";
  player = setInterval(() => {
    slider.stepUp();
    draw();
    if (slider.value === slider.max) pause();
  }, Math.min(PLAY_MS / scene.times.length, 400));
  draw();
}

document.body.classList.add("scripted");
element("ramp").style.background = `linear-gradient(to right, ${RAMP.map((rgb) => `rgb(${rgb})`)})`;
element("scene").addEventListener("change", choose);
element("destination").addEventListener("change", draw);
element("play").addEventListener("click", () => (player ? pause() : play()));
slider.addEventListener("input", draw);
choose();
