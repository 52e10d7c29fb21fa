// One opening of the PRB, as an early and a late snapshot see it.

import { ask, reporting, saveSgf, turns } from "./api.js";
import { drawBoard, policyNotes } from "./board.js";
import { drawChart } from "./chart.js";
import { $, count, html, percent, signed } from "./dom.js";
import { playFrom } from "./play.js";

const dialog = $("opening");
const sides = [...dialog.querySelectorAll(".verdict")].map((view) => ({
  view,
  select: view.parentElement.querySelector("select"),
  turn: turns(),
}));
let run, entry;

/** [replays so far, priority]. The trail has the first replays, and the last point is now. */
export const priorities = ({ trail, replays, priority }) =>
  [...trail.map((value, i) => [i, value]), [replays, priority, replays > trail.length]];

export function openEntry(ofRun, chosen, iteration) {
  if (!run) {
    // The untrained network says nothing, so it is the early one only if there is no other.
    const [early, late] = sides;
    early.select.value = ofRun.snapshots[ofRun.snapshots.length > 2 ? 1 : 0];
    late.select.value = ofRun.snapshots.at(-1);
  }
  [run, entry] = [ofRun, chosen];
  const { colours } = run.board;
  $("opening-title").textContent =
    `${colours[entry.to_move]} to move after ${count(entry.moves.length, "move")}`;
  $("opening-facts").textContent =
    `At iteration ${iteration} its priority is ${entry.priority.toFixed(2)}, and ` +
    `${percent(entry.chance)} of worker ${entry.worker}'s restarts draw it. ` +
    (entry.played
      ? "It was played, so it entered with its computed regret."
      : "It was only searched, so it entered with the network's guess of its regret.");
  $("opening-trail").replaceChildren(
    drawChart("Priority over its replays", "replay", { priority: priorities(entry) }, { reach: [0], height: 110 }));
  $("opening-play").hidden = entry.board.rows !== run.board.rows;
  dialog.showModal();
  sides.forEach(judge);
}

const judge = reporting(async ({ view, select, turn }) => {
  const current = turn();
  view.replaceChildren(drawBoard(entry.board, entry), html("p", {}, "Thinking…"));
  const analysis = await ask("analysis", { snapshot: select.value }, { moves: entry.moves, board_size: entry.board_size, simulations: 0 });
  if (!current()) return;
  const facts = [`value ${signed(analysis.value)}`];
  if (analysis.regret !== null) facts.push(`predicted regret ${analysis.regret.toFixed(2)}`);
  for (const move of analysis.moves.filter(({ cell }) => cell === null)) {
    facts.push(`${entry.board.action_names[move.action]} ${percent(move.prior)}`);
  }
  view.replaceChildren(
    drawBoard(entry.board, entry, { notes: policyNotes(analysis) }),
    html("p", {}, facts.join(" · ")),
  );
});

for (const side of sides) side.select.addEventListener("change", () => judge(side));
$("opening-close").addEventListener("click", () => dialog.close());
$("opening-save").addEventListener("click", () =>
  saveSgf(entry, `${run.game}-worker${entry.worker}-opening${entry.serial}`));
$("opening-play").addEventListener("click", () => {
  dialog.close();
  playFrom(run, entry);
});
