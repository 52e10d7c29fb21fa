// Line charts.

import { html, svg } from "./dom.js";

const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const show = (x) => short.format(x).replace("-", "−");
const LEFT = 42;

/** Round numbers that cover the range. */
function ticks(low, high, leastStep = 0) {
  const wanted = Math.max((high - low || Math.abs(high) || 1) / 4, leastStep);
  const power = 10 ** Math.floor(Math.log10(wanted));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= wanted) * power;
  const first = Math.floor(low / step);
  const last = Math.max(first + 1, Math.ceil(high / step));
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
}

const scale = (from, to, start, end) => (x) => start + ((x - from) / (to - from)) * (end - start);

function series(points, index, dots) {
  const d = points.map(([x, y, apart], i) => `${i && !apart ? "L" : "M"}${x},${y}`).join("");
  return svg(
    "g",
    { class: `series series${index}` },
    svg("path", { d }),
    dots.map(([cx, cy]) => svg("circle", { cx, cy, r: 2.2 })),
  );
}

/**
 * `lines` maps a label to its points: a whole x, y or null, and whether a gap comes before. The legend gives
 * the values under the pointer, or else at `cursor`, or else the last. The y axis includes `reach`.
 * A `band` is [x, low, high] points, `marks` are [x, y], and `events` are [x, label]. `aside` says more of an x.
 */
export function drawChart(title, xName, lines, options = {}) {
  const { cursor = null, onPick = null, reach = [], width = 340, height = 170 } = options;
  const { band = [], marks = [], events = [], filled = false, caption = "", aside = null } = options;
  const known = (points) => points.map(([x, y, apart], i) => [x, y, apart || points[i - 1]?.[1] === null]).filter(([, y]) => y !== null);
  const all = Object.values(lines).flatMap(known);
  const xs = Object.values(lines).flat().map(([x]) => x);
  const ys = [...all.map(([, y]) => y), ...reach, ...band.flatMap(([, ...ends]) => ends)];
  const end = Math.max(1, ...xs);
  const yTicks = ticks(Math.min(...ys), Math.max(...ys));
  const toX = scale(0, end, LEFT, width - 16);
  const toY = scale(yTicks[0], yTicks.at(-1), height - 20, 8);
  const nearest = (list, x) => list.reduce((a, b) => (Math.abs(b[0] - x) < Math.abs(a[0] - x) ? b : a));

  function shade(spans) {
    const outline = [...spans.map(([x, low]) => [x, low]), ...spans.toReversed().map(([x, , high]) => [x, high])];
    return svg("polygon", { class: "band", points: outline.map(([x, y]) => `${toX(x)},${toY(y)}`).join(" ") });
  }

  const legend = html("div", { class: "legend" });
  const rule = svg("line", { class: "cursor", y1: 8, y2: height - 20 });
  function read(x) {
    const at = x ?? Math.max(...xs);
    rule.setAttribute("visibility", x === null ? "hidden" : "visible");
    rule.setAttribute("transform", `translate(${toX(at)})`);
    const values = Object.entries(lines).map(([label, points], i) => {
      const y = points.find((point) => point[0] === at)?.[1] ?? null;
      return html("span", { class: `series${i}` }, `● ${label} ${y === null ? "not measured" : show(y)}`);
    });
    legend.replaceChildren(html("span", {}, `${xName} ${show(at)}`, aside && `, ${aside(at)}`), ...values);
  }
  function pointed(event) {
    const place = new DOMPoint(event.clientX, 0).matrixTransform(picture.getScreenCTM().inverse());
    return nearest(Object.values(lines).flat(), scale(LEFT, width - 16, 0, end)(place.x))[0];
  }

  const picture = svg(
    "svg",
    {
      class: onPick ? "chart pickable" : "chart",
      viewBox: `0 0 ${width} ${height}`,
      role: "img",
      "aria-label": title,
      pointermove: (event) => read(pointed(event)),
      pointerleave: () => read(cursor),
      click: (event) => onPick?.(pointed(event)),
    },
    yTicks.map((y) => [
      svg("line", { class: "rule", x1: LEFT, x2: width - 16, y1: toY(y), y2: toY(y) }),
      svg("text", { x: LEFT - 6, y: toY(y) + 4, "text-anchor": "end" }, show(y)),
    ]),
    ticks(0, end, 1).filter((x) => x <= end).map((x) =>
      svg("text", { x: toX(x), y: height - 4, "text-anchor": "middle" }, show(x))),
    events.map(([x, label]) => [
      svg("line", { class: "event", x1: toX(x), x2: toX(x), y1: 8, y2: height - 20 }),
      svg("text", { x: toX(x) + 3, y: 18 }, label),
    ]),
    shade(filled ? all.map(([x, y]) => [x, 0, y]) : band),
    rule,
    Object.values(lines).map((points, index) => {
      const placed = known(points).map(([x, y, apart]) => [toX(x), toY(y), apart]);
      return series(placed, index, placed.filter(([, , apart]) => apart || placed.length <= 34));
    }),
    marks.map(([x, y]) => svg("circle", { class: "mark", cx: toX(x), cy: toY(y), r: 5 })),
  );
  read(cursor);
  const note = caption && html("p", { class: "quiet" }, caption);
  return html("figure", {}, html("figcaption", {}, title), picture, legend, note);
}

/** A small chart without axes, from 0 up to `most`. */
export function drawSpark(points, most) {
  const toX = scale(0, Math.max(1, points.at(-1)[0]), 4, 84);
  const placed = points.map(([x, y, apart]) => [toX(x), scale(0, most || 1, 24, 4)(y), apart]);
  return svg(
    "svg",
    { class: "spark", viewBox: "0 0 88 28", "aria-hidden": "true" },
    svg("rect", { width: 88, height: 28, rx: 4 }),
    series(placed, 0, [placed.at(-1)]),
  );
}
