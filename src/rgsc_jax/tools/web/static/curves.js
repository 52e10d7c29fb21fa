// The Curves tab.

import { drawChart } from "./chart.js";
import { $, html } from "./dom.js";

export const obstacle = (run) => !Object.keys(run.curves).length && "No iteration has ended yet.";

export function show(run) {
  const parts = Object.entries(run.curves).flatMap(([heading, panels]) => [
    html("h2", {}, heading),
    html("div", { class: "charts" },
      Object.entries(panels).map(([title, lines]) => drawChart(title, "states", lines))),
  ]);
  $("curve-panels").replaceChildren(...parts);
}
