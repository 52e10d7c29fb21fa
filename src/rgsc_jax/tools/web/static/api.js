// Requests to the server, which holds the rules and the networks.

import { html, say } from "./dom.js";

class Refusal extends Error {}

/** GET, or POST if there is a body: a file as it is, and anything else as JSON. */
export async function ask(path, query = {}, body = undefined) {
  const json = { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const options = body ? { method: "POST", ...(body instanceof Blob ? { body } : json) } : {};
  let response, answer;
  try {
    response = await fetch(`api/${path}?${new URLSearchParams(query)}`, options);
    answer = await response.json();
  } catch {
    throw new Refusal("The server does not answer. Is rgsc serve still running?");
  }
  if (!response.ok) throw new Refusal(answer.error);
  return answer;
}

/** The action, with a refusal shown on the page in place of being thrown. */
export const reporting = (action) => async (...values) => {
  try {
    await action(...values);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    say(error.message);
  }
};

/** Each call of the result starts a turn, and gives a test of whether that is still the latest. */
export function turns() {
  let latest = 0;
  return () => {
    const mine = ++latest;
    return () => mine === latest;
  };
}

/** As much of a position as tells the server which it is. */
export const named = ({ moves, set_up, board_size }) => ({ moves, set_up, board_size });

export const saveSgf = reporting(async ({ records }, position, name, players = null) => {
  const { sgf } = await ask("sgf", {}, { ...named(position), players });
  const href = URL.createObjectURL(new Blob([sgf], { type: "text/plain" }));
  html("a", { href, download: `${name}.${records}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
});
