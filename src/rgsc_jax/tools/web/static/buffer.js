// The Buffer tab: the regret buffer as a gallery, with a slider over training.

import { ask, reporting, turns } from "./api.js";
import { drawBoard } from "./board.js";
import { drawChart, drawSpark } from "./chart.js";
import { $, count, gameName, html, percent, refill } from "./dom.js";
import { compare } from "./opening.js";
import { drawPager } from "./pager.js";
import { waitingFor } from "./waiting.js";

const slider = $("buffer-slider");
const turn = turns();
let run;
let page = 0;
let loading = false;

export function obstacle({ has_buffer, buffers, method, iteration }) {
  if (!has_buffer) return `This run's method, ${method}, has no prioritized regret buffer.`;
  return !buffers.length && (iteration ? "This run's directory holds no copy of its buffer." : "No iteration has ended yet.");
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
    const query = { iteration: run.buffers[slider.value], order: $("buffer-order").value, page, distinct: 1 };
    const answer = await waitingFor("Drawing the buffer", ask("buffer", query));
    if (current()) page = answer.page;
    draw(answer, query.iteration);
  } finally {
    loading = false;
    if (!current()) load();
  }
});

function draw(answer, iteration) {
  const { board, entries, total, distinct, has_replays } = answer;
  const most = Math.max(0, ...entries.flatMap((entry) => [entry.priority, ...entry.trail]));
  refill($("gallery"), ...entries.map((entry) => card({ ...entry, board }, iteration, most)));
  $("buffer-count").textContent = `${count(distinct, "opening")}${board.rows === run.board.rows ? "" : `, on ${board.rows}×${board.rows}`}.`;
  $("buffer-copies").hidden = distinct === total;
  $("buffer-older").hidden = has_replays;
  drawPager($("pager"), answer, turnTo);
}

function card(entry, iteration, most) {
  const line = (classes, ...parts) => html("span", { class: `row ${classes}` }, parts);
  const place = entry.plies ? `after ${count(entry.plies, "move")}` : "at the start";
  return html(
    "button",
    // With chance, moves do not lead back to the position, so it can only be looked at.
    { class: "card", click: () => inspect(entry, iteration), ...(entry.board.has_chance && { disabled: "" }) },
    drawBoard(entry.board, entry, { labelled: false }),
    line("", html("span", {}, "regret ", html("b", {}, entry.priority.toFixed(2))), drawSpark(priorities(entry), most)),
    line("", `${run.board.colours[entry.to_move]} to move, ${place}`),
    line("quiet", `${percent(entry.share)} of restarts begin here`),
    line("quiet", `replayed ${count(entry.replays, "time")}${entry.copies > 1 ? ` · ${entry.copies} copies` : ""}`),
  );
}

/** [replays so far, priority]. The trail has the first replays, and the last point is now. */
const priorities = ({ trail, replays, priority }) =>
  [...trail.map((value, i) => [i, value]), [replays, priority, replays > trail.length]];

function inspect(entry, iteration) {
  const { snapshots } = run;
  const origin = entry.given
    ? "It came from --starts, so it entered with a fixed priority."
    : entry.played
    ? "It was played, so it entered with its computed regret."
    : "It was only searched, so it entered with the network's guess of its regret.";
  compare(run, entry, {
    facts: `At iteration ${iteration} its regret is ${entry.priority.toFixed(2)}, and ` +
      `${percent(entry.share)} of restarts begin here. ${origin}`,
    // The untrained network says nothing, so it is the early one only if there is no other.
    snapshots: [snapshots[snapshots.length > 2 ? 1 : 0], snapshots.at(-1)],
    extra: drawChart("Regret over its replays", "replay", { regret: priorities(entry) }, { reach: [0], height: 110 }),
    file: `${gameName(run, entry)}-worker${entry.worker}-opening${entry.serial}`,
  });
}

function turnTo(wanted) {
  page = wanted;
  load();
}

slider.addEventListener("input", load);
$("buffer-order").addEventListener("change", () => turnTo(0));
