// The Play tab: a game against a snapshot.

import { ask, named, reporting, saveSgf, turns } from "./api.js";
import { drawBoard, keepingFocus } from "./board.js";
import { $, gameName, option, say, snapshotName } from "./dom.js";
import { advance, game, lastOwnTurn, mine, now, open, prepare, recallGames, remember } from "./game.js";
import { describeSearch, searchNotes } from "./search.js";
import { keep, recall } from "./storage.js";
import { waitingFor } from "./waiting.js";

const turn = turns();
let run;
let analysis = null; // the latest search: the network's for its last move, or a hint
let waiting = false;

export const obstacle = ({ snapshots }) => !snapshots.length && "The run has no snapshot yet.";

export function show(latest) {
  const first = !run;
  adopt(latest);
  if (first) restore();
}

export function playFrom(latest, position) {
  adopt(latest);
  begin({ colour: position.to_move, ...named(position) }, true);
  location.hash = "play";
}

function adopt(latest) {
  const first = !run;
  run = latest;
  if (!first) return;
  const { colours, extra_name, extra_action, rows } = run.board;
  $("play-colour").append(...colours.map((name, colour) => option(colour, name)));
  $("play-colour").parentElement.hidden = colours.length < 2;
  $("play-size").append(...(run.sizes.length ? run.sizes : [rows]).map((n) => option(n, `${n}×${n}`)));
  $("play-size").value = rows;
  $("play-size").parentElement.hidden = run.sizes.length < 2;
  $("play-strength").append(...run.strengths.map((n) => option(n, n ? `${n} simulations` : "no search")));
  $("play-strength").value = recall(run, "strength") ?? 64;
  $("play-extra").hidden = extra_action === null;
  $("play-extra").textContent = extra_name?.replace(/./, (x) => x.toUpperCase());
  recallGames(run);
}

const fresh = () => ({
  colour: Number($("play-colour").value),
  moves: [],
  board_size: Number($("play-size").value),
  set_up: run.board.has_chance ? { seed: Math.floor(Math.random() * 2 ** 32) } : null,
});
const restore = () => begin(game.pending ?? fresh(), false);
const opponent = () => [$("play-snapshot").value, Number($("play-strength").value)];

/** An action that may talk to the server. A later one cuts it short, by making `request` stall. */
const step = (action) => reporting(async (...values) => {
  const current = turn();
  const request = async (path, ...question) => {
    const what = path === "analysis" ? "The network is searching" : "Setting up the board";
    const answer = await waitingFor(what, ask(path, ...question));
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

function search(request) {
  const [snapshot, simulations] = opponent();
  return request("analysis", { snapshot }, { ...named(now()), simulations });
}

async function reply(request) {
  while (!now().result && !mine(now())) { // more than once in a game with extra turns
    draw();
    const found = await search(request);
    await advance(request, found.best);
    analysis = found;
  }
}

async function load(request, wanted, isNew) {
  await open(request, wanted, isNew);
  analysis = null;
  $("play-colour").value = game.colour;
  $("play-size").value = game.board.rows;
  if (mine(now())) prepare(...opponent());
}

const begin = step(async (request, wanted, isNew) => {
  await load(request, wanted, isNew);
  await reply(request);
});

const move = step(async (request, action) => {
  await advance(request, action);
  analysis = null;
  await reply(request);
});

const undo = step(async (request) => {
  analysis = null;
  if (lastOwnTurn() >= 0) return void (game.positions.length = lastOwnTurn() + 1);
  await load(request, game.earlier.at(-1), false);
  game.earlier.pop();
  await reply(request);
});

const hint = step(async (request) => {
  analysis = { ...(await search(request)), isHint: true };
});

function status(position, { colours, extra_name, extra_action }) {
  if (position.result) return position.result;
  if (waiting) return "Thinking…";
  if (!mine(position)) return "The network's move has failed";
  const last = position.moves.at(-1) === extra_action;
  const forced = position.legal.length === 1 && position.legal[0].action === extra_action;
  return (last ? `${colours[1 - position.to_move]} played ${extra_name}. ` : "") +
    (forced ? `You must ${extra_name}` : "Your move");
}

function facts({ stones, set_up, return: earned }, { style, colours, komi, rows, extra_action }) {
  const discs = [1, -1].map((sign, i) => `${colours[i]} ${stones.filter((x) => x === sign).length}`);
  const chosen = fresh();
  return [
    earned === null ? `You are ${colours[game.colour]}.` : `Your return is ${Number(earned.toPrecision(6))}.`,
    style === "chess" && "Click a piece, and then its square.",
    style === "othello" && `Discs: ${discs.join(", ")}.`,
    style === "hex" && `Join the ${game.colour ? "left and right" : "top and bottom"} edges.`,
    style === "hex" && extra_action !== null && "As the second move, Swap takes over the first stone, mirrored.",
    komi !== null && `Komi is ${set_up?.komi ?? komi}. Every stone counts as alive, so capture dead stones before you pass.`,
    (chosen.colour !== game.colour || chosen.board_size !== rows) && "Your choice is for the next game: press New game.",
  ].filter(Boolean).join(" ");
}

function draw() {
  const [position, board] = [now(), game.board];
  $("play-retry").hidden = waiting || Boolean(position && (position.result || mine(position)));
  $("play-save").disabled = !position;
  if (!position) return void ($("play-status").textContent = waiting ? "Setting up the board…" : "The board has not arrived");
  remember(run);
  const mayMove = !waiting && mine(position);
  const extra = mayMove && position.legal.some(({ action }) => action === board.extra_action);
  const notes = analysis && (analysis.isHint || $("play-overlay").checked) ? searchNotes(analysis) : [];
  keepingFocus($("play-board"), drawBoard(board, position, { notes, onMove: mayMove ? move : null, turned: game.colour === 1 }));
  $("play-status").textContent = status(position, board);
  $("play-facts").textContent = facts(position, board);
  $("play-extra").disabled = !extra;
  $("play-extra").classList.toggle("urged", extra && position.legal.length === 1);
  $("play-undo").disabled = lastOwnTurn() < 0 && !game.earlier.length;
  $("play-undo").textContent = lastOwnTurn() < 0 && game.earlier.length ? "Undo new game" : "Undo";
  $("play-hint").disabled = !mayMove;
  $("play-moves").textContent = position.names.join(" ");
  $("play-search").replaceChildren(...(analysis ? describeSearch(board, analysis) : []));
}

function save() {
  const players = ["You", `${run.name}, ${snapshotName(opponent()[0], run)}`];
  saveSgf(game.board, now(), gameName(run, now()), game.colour ? players.reverse() : players);
}

$("play-new").addEventListener("click", () => begin(fresh(), true));
$("play-undo").addEventListener("click", undo);
$("play-hint").addEventListener("click", hint);
$("play-retry").addEventListener("click", () => (now() ? step(reply)() : restore()));
$("play-extra").addEventListener("click", () => move(game.board.extra_action));
$("play-save").addEventListener("click", save);
$("play-overlay").addEventListener("change", draw);
$("play-strength").addEventListener("change", () => {
  keep(run, "strength", opponent()[1]);
  prepare(...opponent());
});
// A game in which the person has played, or which they chose to start from, is left alone.
for (const id of ["play-colour", "play-size"]) {
  const untouched = () => lastOwnTurn() < 0 && !game.positions[0]?.moves.length && (run.board.has_chance || !game.positions[0]?.set_up);
  $(id).addEventListener("change", () => (untouched() ? begin(fresh(), true) : draw()));
}
