// The Blind spots tab: a set from `rgsc probe`, with the moves of a network before and after its cure.

import { ask, reporting, turns } from "./api.js";
import { drawBoard } from "./board.js";
import { $, count, html, percent, refill, row, signed, snapshotName } from "./dom.js";
import { compare } from "./opening.js";
import { drawPager } from "./pager.js";
import { obstacle as noSnapshot } from "./play.js";
import { waitingFor } from "./waiting.js";

const selects = [$("spots-before"), $("spots-after")];
const turn = turns();
let run;
let page = 0;

export function obstacle(latest) {
  if (latest.positions) return noSnapshot(latest);
  const cause = latest.starts ? `This run began from ${latest.starts}, and no set is there now.` : "No set is served. rgsc probe makes one.";
  return `${cause} Give a set to rgsc serve as --positions.`;
}

export function show(latest) {
  if (!run && latest.cured) selects[0].value = latest.snapshots[0];
  run = latest;
  load();
}

const chosen = () => selects.map(({ value }) => value);
/** The snapshots that differ, each with its index among the two. */
const sides = () => (chosen()[0] === chosen()[1] ? [["Plays", 1]] : [["Before", 0], ["After", 1]]);

const load = reporting(async () => {
  const current = turn();
  const [before, after] = chosen();
  const query = { before, after, held_out: $("spots-part").value, page };
  const answer = await waitingFor("Asking the networks about the set", ask("spots", query));
  if (!current()) return;
  const { board, entries, means, total, blunder } = answer;
  const rows = total ? sides().map(([, i]) =>
    row("td", snapshotName(chosen()[i], run), means[i].cost.toFixed(2), percent(means[i].blunders))) : [];
  $("spots-means").replaceChildren(
    row("th", count(total, "position"), "Mean cost", `Blunders (${blunder} or more)`), ...rows);
  refill($("spots-gallery"), ...entries.map((entry) => card({ ...entry, board })));
  drawPager($("spots-pager"), answer, turnTo);
});

function card(entry) {
  const { board, better, chosen: moves } = entry;
  const name = (move) => move.name;
  const line = (text, classes = "") => html("span", { class: `row ${classes}` }, text);
  const notes = [
    ...sides().filter(([, i]) => moves[i].cost >= 0.005)
      .map(([title, i]) => ({ cell: moves[i].cell, kind: "worse", lines: moves[0].cell === moves[1].cell ? [] : [title[0]] })),
    { cell: better.cell, kind: "better" },
  ];
  const inspect = () => compare(run, entry, {
    facts: `Position ${entry.number}, ${entry.source}. A deep search prefers ${name(better)}, and values it at ${signed(entry.value)}.`,
    snapshots: chosen(),
    extra: drawBoard(board, entry, { notes }),
    file: `${run.game}-position${entry.number}`,
  });
  return html(
    "button",
    { class: "card", click: inspect, ...(board.has_chance && { disabled: "" }) },
    drawBoard(board, entry, { labelled: false, notes }),
    line(`${board.colours[entry.to_move]} to move. Best: ${name(better)}, ${signed(entry.value)}`),
    sides().map(([title, i]) => [
      line(`${title}: ${name(moves[i])}, costs ${moves[i].cost.toFixed(2)}`),
      line(`its value ${signed(entry.values[i])} is off by ${Math.abs(entry.values[i] - entry.value).toFixed(2)}`, "quiet"),
    ]),
    line(`Found: ${entry.source}`, "quiet"),
  );
}

function turnTo(wanted) {
  page = wanted;
  load();
}

for (const select of selects) select.addEventListener("change", load);
$("spots-part").addEventListener("change", () => turnTo(0));
