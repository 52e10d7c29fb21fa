// The game in the Play tab, and those before it. It draws nothing.

import { ask, named } from "./api.js";
import { keep, recall } from "./storage.js";

const MOST_EARLIER = 20;

export const game = {
  board: null,
  colour: 0, // the person's
  positions: [], // from where this game began, as the server described them
  pending: null, // the game from before a reload, until it is back on the board
  earlier: [], // the games that a new one has replaced, each as `summary` gives it
};

export const now = () => game.positions.at(-1);
export const mine = (position) => !position.result && position.to_move === game.colour;
export const lastOwnTurn = () => game.positions.slice(0, -1).findLastIndex(mine);

const summary = () => ({ colour: game.colour, first: game.positions[0].moves.length, ...named(now()) });

export function remember(run) {
  if (now()) keep(run, "game", [...game.earlier, summary()]);
}

export function recallGames(run) {
  game.earlier = recall(run, "game") ?? [];
  game.pending = game.earlier.pop() ?? null;
}

/** Replaces the game, once all of the new one has arrived. `request` is as `ask`. */
export async function open(request, { colour, moves, first = moves.length, set_up, board_size }, isNew) {
  const { board, positions } = await request("game", { first }, { moves, set_up, board_size });
  if (isNew && game.pending) game.earlier.push(game.pending);
  if (isNew && (lastOwnTurn() >= 0 || game.positions[0]?.moves.length)) {
    game.earlier = [...game.earlier, summary()].slice(-MOST_EARLIER);
  }
  Object.assign(game, { board, colour, positions, pending: null });
}

export async function advance(request, action) {
  game.positions.push(await request("position", {}, { ...named(now()), moves: [...now().moves, action] }));
}

/** Makes the server compile what the first move will need. A failure shows when that is played. */
export function prepare(snapshot, simulations) {
  if (!game.board) return; // the strength was chosen before the board arrived
  const start = { moves: [], board_size: game.board.rows };
  ask("analysis", { snapshot }, { ...start, simulations })
    .then(({ best }) => ask("position", {}, { ...start, moves: [best] }))
    .catch(() => {});
}
