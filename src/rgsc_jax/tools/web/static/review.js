// The Review tab: stepping through a recorded game, with the moves that cost the most.

import { ask, reporting, turns } from "./api.js";
import { drawBoard } from "./board.js";
import { costlyList, turnNotes, valueChart } from "./costly.js";
import { $, refill, say } from "./dom.js";
import { obstacle as noSnapshot, playFrom } from "./play.js";
import { keep, keepFile, recall, recallFile } from "./storage.js";
import { waitingFor } from "./waiting.js";

export const obstacle = (run) => (run.board.records ? noSnapshot(run) : `${run.game} has no records to review.`);

const SIMULATIONS = 64; // as in `rgsc analyse`
const slider = $("review-slider");
const turn = turns();
const number = $("review-number");
let run, file, game, shown;

export function show(latest) {
  const first = !run;
  run = latest;
  const kept = first && recallFile(run, "file");
  if (kept) load(kept, ...(recall(run, "place") ?? []));
}

/** The game on show stays until another has been read. The network alone judges it first. */
const load = reporting(async (chosen, wanted = "1", place = 0) => {
  if (!chosen) return;
  if (chosen.size > run.max_megabytes * 2 ** 20) {
    return say(`${chosen.name} is over the limit of ${run.max_megabytes} MB. Is it the right file?`);
  }
  const current = turn();
  say("");
  const query = { snapshot: $("review-snapshot").value, name: chosen.name, game: wanted };
  const first = await waitingFor(`Reading ${chosen.name}`, ask("review", query, chosen));
  if (!current()) return;
  if (chosen !== file) await keepFile(run, "file", chosen);
  [file, game, shown] = [chosen, first, wanted];
  Object.assign(number, { value: wanted, max: game.games });
  number.parentElement.hidden = game.games < 2;
  slider.max = game.steps.length - 1;
  $("review-game").hidden = false;
  goTo(place);
  try {
    const deeper = ask("review", { ...query, simulations: SIMULATIONS }, chosen);
    const searched = await waitingFor("Searching every move of the game", deeper);
    if (game === first) game = searched;
  } finally {
    first.failed = game === first;
    shift(0);
  }
});

/** A record's own result stands above our count, which knows nothing of dead stones. */
function outlook(step, isLast) {
  const counted = step.result && game.board.komi !== null;
  const ours = counted ? `Our count, with every stone alive: ${step.result}` : step.result;
  if (!isLast || !game.result) return [ours ?? `${game.board.colours[step.to_move]} to move`];
  return [game.result, step.result !== game.result && counted && `${ours}.`];
}

function goTo(wanted) {
  slider.value = wanted; // which keeps it in range
  const place = Number(slider.value);
  keep(run, "place", [shown, place]);
  const { board, steps } = game;
  const step = steps[place];
  const last = place && step.moves.length ? ` (${step.names.at(-1)})` : "";
  const [headline, count] = outlook(step, place === steps.length - 1);
  $("review-status").textContent = `Move ${place} of ${slider.max}${last}. ${headline}`;
  $("review-board").replaceChildren(drawBoard(board, step, { notes: turnNotes(game, place) }));
  $("review-comment").textContent = step.comment;
  $("review-play").disabled = Boolean(step.result);
  const regret = step.regret === null ? [] : [`Predicted regret here: ${step.regret.toFixed(2)}`];
  $("review-charts").replaceChildren(valueChart(game, place, goTo), ...regret);
  refill($("review-turns"), ...costlyList(game, place, goTo));
  $("review-retry").hidden = !game.failed;
  const players = game.players.flatMap((name, i) => (name ? `${board.colours[i]}: ${name}` : []));
  const result = game.result && `The record's result: ${game.result}.`;
  $("review-facts").textContent =
    [[file.name, ...players].join(" · "), result, count, ...game.notes].filter(Boolean).join("\n");
}

const shift = (by) => goTo(Number(slider.value) + by);

$("review-file").addEventListener("change", ({ target }) => {
  const [chosen] = target.files;
  target.value = ""; // so that the same file, once mended, can be chosen again
  load(chosen);
});
const again = () => load(file, shown, Number(slider.value));
$("review-snapshot").addEventListener("change", again);
$("review-retry").addEventListener("click", again);
number.addEventListener("change", () => load(file, number.value));
slider.addEventListener("input", () => shift(0));
$("review-back").addEventListener("click", () => shift(-1));
$("review-forward").addEventListener("click", () => shift(1));
$("review-play").addEventListener("click", () => playFrom(run, game.steps[slider.value]));
document.addEventListener("keydown", ({ key, target }) => {
  const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (by && game && location.hash === "#review" && !target.matches("select, input:not([type=file])")) shift(by);
});
