"""The end of `sliding_puzzle.py`: the trained agent solves a puzzle that you type.

python examples/solve_puzzle.py runs/puzzle 1 4 2 3 7 5 0 6 8
"""

import itertools
import sys

import jax
import jax.numpy as jnp
from sliding_puzzle import SIZE, SOLVED, Rules

from rgsc_jax import load_agent


def solve(run, typed):
    """Prints the agent's moves for the tiles that were typed row by row, with 0 for the gap."""
    tiles = [int(x) for x in typed if x.isdecimal()]
    if sorted(tiles) != list(SOLVED):
        sys.exit(f"Give each of the tiles from 0 to {SIZE**2 - 1} once.")
    if sum(a > b > 0 for a, b in itertools.combinations(tiles, 2)) % 2:
        sys.exit("No moves can put these tiles in order.")
    if tiles == list(SOLVED):
        sys.exit("They are in order already.")
    agent, key, board, rules = load_agent(run), jax.random.key(0), jnp.array(tiles), Rules()
    known = {"observation": rules.observe(board, 0, 0), "legal_action_mask": rules.legal(board)}
    state = agent.env.init(key).replace(board=board, **known)
    games = agent.play(key, jax.tree.map(lambda x: x[None], state), simulations=64)
    actions = games.actions[0, : games.lengths[0]]
    for action in actions:
        state = agent.env.step(state, action, key)
    print("The gap moves", ", ".join(agent.action_names[action] for action in actions))
    print(agent.describe(state), "Solved." if state.terminated else "It has failed.", sep="\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    solve(sys.argv[1], " ".join(sys.argv[2:]) or input("The tiles, row by row: "))
