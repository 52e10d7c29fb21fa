// The Review tab: stepping through an SGF game.

import { ask, reporting, turns } from "./api.js";
import { drawBoard } from "./board.js";
import { drawChart } from "./chart.js";
import { $, say } from "./dom.js";
import { playFrom } from "./play.js";

export { obstacle } from "./play.js";

const slider = $("review-slider");
const turn = turns();
const number = $("review-number");
let run, file, game, shown;

export function show(latest) {
  run = latest;
}

/** The game on show stays until another has been read. */
const load = reporting(async (chosen) => {
  if (!chosen) return;
  if (chosen.size > run.max_megabytes * 2 ** 20) {
    return say(`${chosen.name} is over the limit of ${run.max_megabytes} MB. Is it the right file?`);
  }
  const current = turn();
  say("");
  const wanted = chosen === file ? number.value : "1";
  const query = { snapshot: $("review-snapshot").value, name: chosen.name, game: wanted };
  const answer = await ask("review", query, chosen);
  if (!current()) return;
  const place = chosen === file && wanted === shown ? Number(slider.value) : 0;
  [file, game, shown] = [chosen, answer, wanted];
  Object.assign(number, { value: wanted, max: game.games });
  number.parentElement.hidden = game.games < 2;
  slider.max = game.steps.length - 1;
  $("review-game").hidden = false;
  goTo(place);
});

function goTo(wanted) {
  slider.value = wanted; // which keeps it in range
  const place = Number(slider.value);
  const step = game.steps[place];
  const { colours, action_names } = run.board;
  const last = place && step.moves.length ? ` (${action_names[step.moves.at(-1)]})` : "";
  $("review-status").textContent =
    `Move ${place} of ${slider.max}${last}. ${step.result ?? `${colours[step.to_move]} to move`}`;
  $("review-board").replaceChildren(drawBoard(run.board, step));
  $("review-comment").textContent = step.comment;
  $("review-play").disabled = Boolean(step.result);

  const chart = (title, key, reach) => {
    const points = game.steps.map((x, i) => [i, x[key]]).filter(([, y]) => y !== null);
    const options = { cursor: place, onPick: goTo, reach, width: 400, height: 125 };
    return points.length ? [drawChart(title, "move", { "": points }, options)] : [];
  };
  const regret = chart("Predicted regret", "regret", [0]);
  $("review-charts").replaceChildren(...regret, ...chart(`Value for ${colours[0]}`, "black_value", [-1, 1]));
  const players = game.players.flatMap((name, i) => (name ? `${colours[i]}: ${name}` : []));
  const missing = regret.length ? [] : ["This network has no regret head, so only its value is plotted."];
  $("review-facts").textContent = [[file.name, ...players].join(" · "), ...game.notes, ...missing].join("\n");
}

const shift = (by) => goTo(Number(slider.value) + by);

$("review-file").addEventListener("change", async ({ target }) => {
  await load(target.files[0]);
  target.value = ""; // so that the same file, once mended, can be chosen again
});
$("review-snapshot").addEventListener("change", () => load(file));
number.addEventListener("change", () => load(file));
slider.addEventListener("input", () => shift(0));
$("review-back").addEventListener("click", () => shift(-1));
$("review-forward").addEventListener("click", () => shift(1));
$("review-play").addEventListener("click", () => playFrom(run, game.steps[slider.value]));
document.addEventListener("keydown", ({ key, target }) => {
  const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (by && game && location.hash === "#review" && !target.matches("select, [type=range]")) shift(by);
});
