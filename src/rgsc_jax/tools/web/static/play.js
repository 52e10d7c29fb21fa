// The Play tab: a game against a snapshot.

import { ask, reporting, saveSgf, turns } from "./api.js";
import { drawBoard, policyNotes } from "./board.js";
import { $, html, option, percent, say, signed } from "./dom.js";

const turn = turns();
let run;
let positions = []; // from where this game began, as the server described them
let analysis = null; // the latest search: the network's for its last move, or a hint
let waiting = false;

const now = () => positions.at(-1);
const mine = (position) => !position.result && position.to_move === Number($("play-colour").value);

export const obstacle = ({ snapshots }) => !snapshots.length && "The run has no snapshot yet.";

export function show(latest) {
  if (adopt(latest)) begin({ moves: [] });
}

export function playFrom(latest, position) {
  adopt(latest);
  $("play-colour").value = position.to_move;
  begin(position);
  location.hash = "play";
}

/** Returns whether this is the first that the tab hears of the run. */
function adopt(latest) {
  const first = !run;
  run = latest;
  if (first) {
    const { colours, action_names, extra_action } = run.board;
    $("play-colour").append(...colours.map((name, colour) => option(colour, name)));
    $("play-strength").append(...run.strengths.map((n) => option(n, n ? `${n} simulations` : "no search")));
    $("play-strength").value = 64;
    $("play-extra").hidden = extra_action === null;
    $("play-extra").textContent = action_names[extra_action]?.replace(/./, (x) => x.toUpperCase());
  }
  return first;
}

/** An action that may talk to the server. A later one cuts it short, by making `request` stall. */
const step = (action) => reporting(async (...values) => {
  const current = turn();
  const request = async (...question) => {
    const answer = await ask(...question);
    return current() ? answer : new Promise(() => {});
  };
  waiting = true;
  say("");
  draw();
  try {
    await action(request, ...values);
  } finally {
    waiting &&= !current();
    draw();
  }
});

const search = (request) => request(
  "analysis",
  { snapshot: $("play-snapshot").value },
  { moves: now().moves, set_up: now().set_up, simulations: Number($("play-strength").value) },
);

async function advance(request, action) {
  positions.push(await request("position", {}, { moves: [...now().moves, action], set_up: now().set_up }));
}

async function reply(request) {
  if (now().result || mine(now())) return;
  draw();
  const found = await search(request);
  await advance(request, found.best);
  analysis = found;
}

const begin = step(async (request, { moves, set_up }) => {
  positions = [await request("position", {}, { moves, set_up })];
  analysis = null;
  await reply(request);
});

const move = step(async (request, action) => {
  await advance(request, action);
  analysis = null;
  await reply(request);
});

const lastOwnTurn = () => positions.slice(0, -1).findLastIndex(mine);

const undo = step(async () => {
  positions.length = lastOwnTurn() + 1;
  analysis = null;
});

const hint = step(async (request) => {
  analysis = await search(request);
});

function draw() {
  const position = now();
  if (!position) return;
  const { colours, action_names, extra_action } = run.board;
  const open = !waiting && mine(position);
  const extra = open && position.legal.some(({ action }) => action === extra_action);
  const forced = extra && position.legal.length === 1;
  const notes = analysis && $("play-overlay").checked ? searchNotes(analysis) : [];
  $("play-board").replaceChildren(drawBoard(run.board, position, { notes, onMove: open ? move : null }));

  const theirs = position.moves.at(-1) === extra_action && `${colours[1 - position.to_move]} played ${action_names[extra_action]}. `;
  const prompt = forced ? `You must ${action_names[extra_action]}` : "Your move";
  $("play-status").textContent =
    position.result ?? (open ? (theirs || "") + prompt : waiting ? "Thinking…" : `${colours[position.to_move]} to move`);
  $("play-extra").disabled = !extra;
  $("play-extra").classList.toggle("urged", forced);
  $("play-undo").disabled = lastOwnTurn() < 0;
  $("play-hint").disabled = !open;
  $("play-moves").textContent = position.moves.map((action) => action_names[action]).join(" ");
  $("play-search").replaceChildren(...(analysis ? describe(analysis) : []));
}

function searchNotes(found) {
  if (!found.simulations) return policyNotes(found);
  const most = Math.max(...found.moves.map(({ visits }) => visits));
  return found.moves
    .filter(({ cell, visits }) => cell !== null && visits)
    .map(({ cell, visits, value }) =>
      ({ cell, weight: visits / most, lines: [String(visits), signed(value).replace("0.", ".")] }));
}

function describe({ moves, best, value, to_move, simulations }) {
  const rank = (a, b) => (b.action === best) - (a.action === best) || b.visits - a.visits || b.prior - a.prior;
  const row = (tag, ...cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const rows = moves.toSorted(rank).slice(0, 5).map((x) =>
    row("td", run.board.action_names[x.action], String(x.visits), x.visits ? signed(x.value) : "", percent(x.prior)));
  const key = simulations ? "visits above, and value below" : "the policy in percent";
  return [
    html("p", {}, `The value for ${run.board.colours[to_move]} is ${signed(value)}. On the board: ${key}.`),
    html("table", {}, row("th", "Move", "Visits", "Value", "Policy"), rows),
  ];
}

$("play-new").addEventListener("click", () => begin({ moves: [] }));
$("play-undo").addEventListener("click", undo);
$("play-hint").addEventListener("click", hint);
$("play-extra").addEventListener("click", () => move(run.board.extra_action));
$("play-save").addEventListener("click", () => saveSgf(now(), run.game));
$("play-overlay").addEventListener("change", draw);
// If it is the network's turn it moves, so this also takes up a game after a failed search.
for (const id of ["play-colour", "play-snapshot", "play-strength"]) {
  $(id).addEventListener("change", step(reply));
}
