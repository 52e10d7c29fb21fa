// The tabs, and following the run. A tab has `show(run)`, and `obstacle(run)` for why it cannot.

import { ask, reporting } from "./api.js";
import * as buffer from "./buffer.js";
import * as curves from "./curves.js";
import { $, option, snapshotName } from "./dom.js";
import * as play from "./play.js";
import * as review from "./review.js";
import * as spots from "./spots.js";

const TABS = new Map(Object.entries({ buffer, curves, play, review, spots }));
const POLL_MILLISECONDS = 3000;
let run;

function firstTab() {
  return run.positions ? "spots" : run.shipped ? "play" : run.has_buffer ? "buffer" : "curves";
}

function showTab() {
  if (!run) return;
  const asked = location.hash.slice(1);
  const name = TABS.has(asked) ? asked : firstTab();
  const obstacle = TABS.get(name).obstacle(run);
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === `#${name}`);
  }
  for (const section of document.querySelectorAll("[data-tab]")) {
    section.hidden = Boolean(obstacle) || section.dataset.tab !== name;
  }
  $("unavailable").hidden = !obstacle;
  $("unavailable").textContent = obstacle || "";
  if (!obstacle) TABS.get(name).show(run);
}

/** A list that stood at the newest snapshot goes on to the next. */
function listSnapshots() {
  for (const select of document.querySelectorAll("select.snapshots")) {
    const following = select.selectedIndex === select.length - 1 && !select.matches(".early, dialog[open] *");
    const chosen = following ? "" : select.value;
    select.replaceChildren(...run.snapshots.map((n) => option(n, snapshotName(n, run))));
    select.value = chosen;
    if (!select.value) select.value = run.snapshots.at(-1);
  }
}

function describeRun({ method, game, trained_on, seed, iteration, iterations, state }) {
  const board = trained_on === game ? game : `${trained_on}, shown on ${game}`;
  const news = { training: "training", stopped: "training has stopped", finished: "finished" }[state];
  return [`${method} on ${board}`, `seed ${seed}`, `iteration ${iteration} of ${iterations}`, news].filter(Boolean).join(" · ");
}

const refresh = reporting(async () => {
  const [before, latest] = [run, await ask("run")];
  if (before && before.id !== latest.id) return location.reload(); // another run has this port now
  run = latest;
  const changed = (part) => !before || JSON.stringify(part(run)) !== JSON.stringify(part(before));
  document.title = `${run.name} · rgsc-jax`;
  $("name").textContent = run.name;
  $("facts").textContent = describeRun(run);
  $("spots-link").hidden = !run.positions && !run.starts;
  for (const button of document.querySelectorAll(".save")) {
    Object.assign(button, { hidden: !run.board.records, textContent: `Save ${run.board.records}`.replace(/ .*/, (x) => x.toUpperCase()) });
  }
  $("stopped").hidden = run.state !== "stopped";
  if (changed((x) => x.snapshots)) listSnapshots();
  if (changed((x) => x)) showTab();
});

async function follow() {
  if (!run || !document.hidden) await refresh();
  setTimeout(follow, POLL_MILLISECONDS);
}

addEventListener("hashchange", showTab);
document.addEventListener("visibilitychange", () => !document.hidden && refresh());
follow();
