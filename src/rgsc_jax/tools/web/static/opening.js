// A dialog with one position, as an early and a late snapshot see it.

import { ask, named, reporting, saveSgf, turns } from "./api.js";
import { drawBoard, policyNotes } from "./board.js";
import { $, count, html, percent, signed } from "./dom.js";
import { playFrom } from "./play.js";
import { waitingFor } from "./waiting.js";

const dialog = $("opening");
const sides = [...dialog.querySelectorAll(".verdict")].map((view) => ({
  view,
  select: view.parentElement.querySelector("select"),
  turn: turns(),
}));
let run, entry, fileName;

/** `extra` is an element to show below the boards, and `file` the name of its SGF. */
export function compare(ofRun, position, { facts, snapshots, extra, file }) {
  [run, entry, fileName] = [ofRun, position, file];
  sides.forEach(({ select }, i) => (select.value = snapshots[i]));
  $("opening-title").textContent =
    `${run.board.colours[entry.to_move]} to move after ${count(entry.moves.length, "move")}`;
  $("opening-facts").textContent = facts;
  $("opening-extra").replaceChildren(extra);
  history.pushState("dialog", ""); // so that Back closes it
  dialog.showModal();
  sides.forEach(judge);
}

const judge = reporting(async ({ view, select, turn }) => {
  const current = turn();
  view.replaceChildren(drawBoard(entry.board, entry), html("p", {}, "Asking the network…"));
  const question = ask("analysis", { snapshot: select.value }, { ...named(entry), simulations: 0 });
  const analysis = await waitingFor("Asking the network", question);
  if (!current()) return;
  const facts = [`value ${signed(analysis.value)}`];
  if (analysis.regret !== null) facts.push(`predicted regret ${analysis.regret.toFixed(2)}`);
  const listed = analysis.moves.filter(({ cell }) => cell === null || !entry.board.cell_actions.length);
  for (const move of listed.toSorted((a, b) => b.prior - a.prior).slice(0, 4)) {
    facts.push(`${move.name} ${percent(move.prior)}`);
  }
  view.replaceChildren(
    drawBoard(entry.board, entry, { notes: policyNotes(analysis) }),
    html("p", {}, facts.join(" · ")),
  );
});

for (const side of sides) side.select.addEventListener("change", () => judge(side));
addEventListener("popstate", () => dialog.close());
dialog.addEventListener("close", () => !dialog.open && history.state === "dialog" && history.back());
$("opening-close").addEventListener("click", () => dialog.close());
$("opening-save").addEventListener("click", () => saveSgf(entry.board, entry, fileName));
$("opening-play").addEventListener("click", () => {
  history.replaceState(null, "");
  dialog.close();
  playFrom(run, entry);
});
