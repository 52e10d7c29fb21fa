// The tabs, and following the run. A tab has `show(run)`, and `obstacle(run)` for why it cannot.

import { ask, reporting } from "./api.js";
import * as buffer from "./buffer.js";
import * as curves from "./curves.js";
import { $, option } from "./dom.js";
import * as play from "./play.js";
import * as review from "./review.js";

const TABS = new Map(Object.entries({ buffer, curves, play, review }));
const POLL_MILLISECONDS = 3000;
let run;

function showTab() {
  if (!run) return;
  const asked = location.hash.slice(1);
  const name = TABS.has(asked) ? asked : run.has_buffer && run.board ? "buffer" : "curves";
  const undrawn = !run.board && name !== "curves" && `This page cannot draw ${run.game}. It has the curves.`;
  const obstacle = undrawn || TABS.get(name).obstacle(run);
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

function listSnapshots() {
  for (const select of document.querySelectorAll("select.snapshots")) {
    const chosen = select.value;
    select.replaceChildren(...run.snapshots.map((n) => option(n, n ? `iteration ${n}` : "untrained")));
    select.value = chosen;
    if (!select.value) select.value = run.snapshots.at(-1);
  }
}

const refresh = reporting(async () => {
  const before = run;
  run = await ask("run");
  const changed = (part) => !before || JSON.stringify(part(run)) !== JSON.stringify(part(before));
  document.title = `${run.name} · rgsc-jax`;
  $("name").textContent = run.name;
  $("facts").textContent =
    `${run.method} on ${run.game} · seed ${run.seed} · iteration ${run.iteration} of ${run.iterations}`;
  if (changed((x) => x.snapshots)) listSnapshots();
  if (changed((x) => x)) showTab();
});

async function follow() {
  if (!run || !document.hidden) await refresh();
  setTimeout(follow, POLL_MILLISECONDS);
}

addEventListener("hashchange", showTab);
follow();
