// The Curves tab.

import { drawChart } from "./chart.js";
import { $, html } from "./dom.js";

export const obstacle = (run) => !Object.keys(run.curves).length && "No iteration has ended yet.";

function progressChart({ progress }, events) {
  const band = [[0, 0, 0], ...progress];
  const caption = "From games against its earlier snapshots, with no search. The band is the 95% interval.";
  const line = { Elo: band.map(([states, low, high]) => [states, (low + high) / 2]) };
  return drawChart("Progress: Elo gained since iteration 0", "states", line, { band, events, caption });
}

export function show(run) {
  const events = run.growth.map(([states, size]) => [states, `${size}×${size}`]);
  const parts = Object.entries(run.curves).flatMap(([heading, panels], section) => [
    html("h2", {}, heading),
    html("div", { class: "charts" },
      !section && run.progress.length > 0 && progressChart(run, events),
      Object.entries(panels).map(([title, lines]) =>
        drawChart(title, "states", lines, { events, caption: run.captions[title] }))),
  ]);
  const growth = events.length ? " A dashed line marks where the run grew to a larger board." : "";
  const key = html("p", { class: "quiet" }, `Each curve runs over the states (positions) played.${growth}`);
  $("curve-panels").replaceChildren(key, ...parts);
}
