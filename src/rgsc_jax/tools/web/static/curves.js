// The Curves tab.

import { drawChart } from "./chart.js";
import { $, html } from "./dom.js";

export const obstacle = (run) => !Object.keys(run.curves).length && "No iteration has ended yet.";

const PROGRESS = "Progress: Elo gained since iteration 0";

function progressChart({ progress, captions }, options) {
  const band = [[0, 0, 0], ...progress];
  const caption = `${captions[PROGRESS]} Each point is from games against an earlier snapshot, with no search. ` +
    "The band is the 95% interval of those games alone.";
  const line = { Elo: band.map(([states, low, high]) => [states, (low + high) / 2]) };
  return drawChart(PROGRESS, "states", line, { ...options, band, caption });
}

export function show(run) {
  const events = run.growth.map(([states, size]) => [states, `${size}×${size}`]);
  const options = { events, aside: (states) => `iteration ${Math.round(states / run.states_per_iteration)}` };
  const parts = Object.entries(run.curves).flatMap(([heading, panels], section) => [
    html("h2", {}, heading),
    html("div", { class: "charts" },
      !section && run.progress.length > 0 && progressChart(run, options),
      Object.entries(panels).map(([title, lines]) =>
        drawChart(title, "states", lines, { ...options, caption: run.captions[title], band: run.bands[title] }))),
  ]);
  const growth = events.length ? " A dashed line marks where the run grew to a larger board." : "";
  const key = html("p", { class: "quiet" }, `Each curve runs over the states (positions) played.${growth}`);
  $("curve-panels").replaceChildren(key, ...parts);
}
