"""Trains, saves, resumes and plays one game of every family that the docs list, with each agent.

python experiments/every_game.py [GAME ...]

It is too slow for the test suite, since each game is compiled anew. Pac-Man needs its extra.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
import time
import traceback
from pathlib import Path

from rgsc_jax import load_run
from rgsc_jax.cli import main
from rgsc_jax.games.registry import ALL_GAMES, make_game, parse_game

SIZED = ("go5", "othello4", "hex3", "hex3-noswap", "gomoku5", "connect4")
EXAMPLES = ("domineering.py:Domineering", "pig.py:Pig", "sliding_puzzle.py:SlidingPuzzle")
OWN = [f"{Path(__file__).parents[1]}/examples/{name}" for name in EXAMPLES]
GAMES = (*SIZED, *(str(game) for game in ALL_GAMES if game.source), *OWN)


def rgsc(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if status := main([str(word) for word in words]):
            raise RuntimeError(f"rgsc {words[0]} ended with status {status}")
    return output.getvalue()


def check(game, agent, out):
    flags = "--game", game, "--agent", agent, "--method", "rgsc", "--preset", "smoke", "--out", out
    if not parse_game(game).has_chance:  # two lanes, each of which ends a game in an iteration
        flags += "--workers", 2, "--selfplay.lanes", 1, "--search.simulations", 2
        flags += "--selfplay.states", 4 * parse_game(game).plies, "--strength.opponent", "none"
    for iterations in (1, 2):
        rgsc("train", *flags, "--iterations", iterations, "--no-final-match")
        if iterations == 1:
            first = load_run(out).metrics[0]
    metrics = load_run(out).metrics
    assert metrics[0] == first, "the resume did the first iteration again"
    assert metrics[1]["updates"], "it never learnt"
    if parse_game(game).solo:
        assert json.loads(rgsc("evaluate", out, "--episodes", 2, "--json"))["episodes"] == 2
    else:
        assert json.loads(rgsc("match", out, "random", "--games", 2, "--json"))["games"] == 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=GAMES, metavar="GAME")
    failures = 0
    for game in parser.parse_args().games:
        for agent in ("alphazero", "muzero")[: 2 - make_game(game).extra_turns]:
            started, verdict = time.monotonic(), "ok"
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    check(game, agent, f"{scratch}/try[1]")
                except Exception:
                    traceback.print_exc()
                    failures, verdict = failures + 1, "FAILED"
            print(f"{game} {agent}: {verdict} in {time.monotonic() - started:.0f} s", flush=True)
    sys.exit(failures > 0)
