// Draws the optical scene of lightpaths.py, with the nodes where the map of IP links has them.
"use strict";

const GOLDEN_ANGLE = 137.5; // between the hues of neighbouring wavelengths, so that they differ most
const WIDEST_FIBRE = 22;
const within = ([first, end], frame) => first <= frame && frame < end;
const wavelengthColour = (wavelength) => `hsl(${(205 + GOLDEN_ANGLE * wavelength) % 360} 75% 42%)`;

function stroke(className, points, title, style) {
  const line = document.createElementNS("http://www.w3.org/2000/svg", "polyline");
  line.setAttribute("class", className);
  line.setAttribute("points", points.join(" "));
  Object.assign(line.style, style);
  line.appendChild(document.createElementNS(line.namespaceURI, "title")).textContent = title;
  return line;
}

function isDarkBypass({ bypasses, lightpaths }, link, frame) {
  return bypasses.includes(link) && !lightpaths.some((each) => each.link === link && within(each.span, frame));
}

function drawOptical(optical, frame, map) {
  const [svg, rows] = [document.querySelector("#optical svg"), document.getElementById("lit")];
  const nodes = [...map.querySelectorAll(".node:not(.host)")];
  const names = nodes.map((node) => node.firstChild.textContent);
  const places = nodes.map((node) => node.transform.baseVal[0].matrix).map(({ e, f }) => [e, f]);
  const count = 1 + Math.max(0, ...optical.lightpaths.map((each) => each.wavelength));
  const pitch = map.dataset.scale * Math.min(3, WIDEST_FIBRE / count);

  // The ends of a fibre, shifted sideways. Parallel fibres lie side by side.
  const course = (fibre, shift) => {
    const ends = optical.fibres[fibre].ends.toSorted((a, b) => a - b);
    const twins = optical.fibres.slice(0, fibre).filter((other) => other.ends.every((end) => ends.includes(end)));
    const [[x1, y1], [x2, y2]] = ends.map((end) => places[end]);
    const aside = (shift + twins.length * (count + 2) * pitch) / (Math.hypot(x2 - x1, y2 - y1) || 1);
    return new Map(ends.map((end) => [end, [places[end][0] - aside * (y2 - y1), places[end][1] + aside * (x2 - x1)]]));
  };

  svg.setAttribute("viewBox", map.querySelector("svg").getAttribute("viewBox"));
  svg.style.setProperty("--scale", map.dataset.scale);
  svg.replaceChildren(
    ...optical.fibres.map(({ ends, cuts }, fibre) => {
      const isCut = cuts.some((span) => within(span, frame));
      const title = `${ends.map((end) => names[end]).join(" – ")}${isCut ? ": cut" : ""}`;
      const style = { strokeWidth: isCut ? 2 : (count + 1) * pitch };
      return stroke(isCut ? "fibre cut" : "fibre", [...course(fibre, 0).values()], title, style);
    }),
  );
  rows.replaceChildren();
  for (const { number, source, fibres, wavelength } of optical.lightpaths.filter((each) => within(each.span, frame))) {
    const [route, points] = [[source], []];
    for (const fibre of fibres) {
      const ends = course(fibre, (wavelength - (count - 1) / 2) * pitch);
      route.push(optical.fibres[fibre].ends.find((end) => end !== route.at(-1)));
      points.push(ends.get(route.at(-2)), ends.get(route.at(-1)));
    }
    const [way, colour] = [route.map((node) => names[node]).join(" – "), wavelengthColour(wavelength)];
    const title = `Lightpath ${number}, wavelength ${wavelength}: ${way}`;
    svg.append(stroke("lightpath", points, title, { stroke: colour, strokeWidth: 0.75 * pitch }));
    const row = rows.insertRow();
    row.insertCell().textContent = number;
    Object.assign(row.insertCell(), { textContent: wavelength, className: "number" }).style.color = colour;
    row.insertCell().textContent = way;
  }
  svg.append(...nodes.map((node) => node.cloneNode(true)));
}
