// The Buffer tab: the PRB as a gallery, with a slider over training.

import { ask, reporting, turns } from "./api.js";
import { drawBoard } from "./board.js";
import { drawSpark } from "./chart.js";
import { $, count, html, percent } from "./dom.js";
import { openEntry, priorities } from "./opening.js";

const slider = $("buffer-slider");
const turn = turns();
let run;
let page = 0;
let loading = false;

export function obstacle({ has_buffer, buffers, method }) {
  if (!has_buffer) return `This run's method, ${method}, has no prioritized regret buffer.`;
  return !buffers.length && "No iteration has ended yet.";
}

export function show(latest) {
  const following = !run || slider.value === slider.max;
  run = latest;
  slider.max = run.buffers.length - 1;
  slider.disabled = run.buffers.length < 2;
  if (following) slider.value = slider.max;
  load();
}

const load = reporting(async () => {
  const current = turn();
  $("buffer-iteration").textContent = run.buffers[slider.value];
  // A dragged slider asks for its newest place once the answer for an older one has come.
  if (loading) return;
  loading = true;
  try {
    const query = { iteration: run.buffers[slider.value], order: $("buffer-order").value, page };
    const answer = await ask("buffer", query);
    if (current()) page = answer.page;
    draw(answer, query.iteration);
  } finally {
    loading = false;
    if (!current()) load();
  }
});

function draw({ board, entries, total, page, pages, has_replays }, iteration) {
  const most = Math.max(0, ...entries.flatMap((entry) => [entry.priority, ...entry.trail]));
  $("gallery").replaceChildren(...entries.map((entry) => card({ ...entry, board }, iteration, most)));
  $("buffer-count").textContent = `${count(total, "opening")}${board.rows === run.board.rows ? "" : `, on ${board.rows}×${board.rows}`}.`;
  $("buffer-older").hidden = has_replays;
  $("buffer-page").textContent = `Page ${page + 1} of ${pages}`;
  $("buffer-previous").disabled = page === 0;
  $("buffer-next").disabled = page === pages - 1;
  $("pager").hidden = pages === 1;
}

function card(entry, iteration, most) {
  const row = (classes, left, right) =>
    html("span", { class: `row ${classes}` }, html("span", {}, left), right);
  return html(
    "button",
    { class: "card", click: () => openEntry(run, entry, iteration) },
    drawBoard(entry.board, entry, { labelled: false }),
    row("", html("b", {}, entry.priority.toFixed(2)), drawSpark(priorities(entry), most)),
    row("", `${run.board.colours[entry.to_move]} to move`, entry.played ? "played" : "searched"),
    row("quiet", `chance ${percent(entry.chance)}`.replace("under ", "<"), count(entry.replays, "replay")),
  );
}

function turnTo(wanted) {
  page = wanted;
  load();
}

slider.addEventListener("input", load);
$("buffer-order").addEventListener("change", () => turnTo(0));
$("buffer-previous").addEventListener("click", () => turnTo(Math.max(0, page - 1)));
$("buffer-next").addEventListener("click", () => turnTo(page + 1));
