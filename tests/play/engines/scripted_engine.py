"""A stand-in GTP engine with a board of its own: `scripted_engine.py DIALECT [FAULT DIRECTORY]`.

It speaks as KataGo or MoHex do by their source, on OpenSpiel's rules or a flood fill and none of
ours. A fault strikes in its third game; the directory gets its process id and its child's.
"""

import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import ClassVar

import pyspiel

dialect, fault, directory = [*sys.argv[1:], None, None][:3]
rng = random.Random(0)


class KataGo:
    rules: ClassVar = {}

    def __init__(self, size):
        assert self.rules == {"suicide": "false", "scoring": "AREA", "friendlyPassOk": "false"}
        self.state = pyspiel.load_game("go", {"board_size": size, "komi": 7.5}).new_initial_state()
        letters = "ABCDEFGHJKLMNOPQRST"[:size]
        self.names = [f"{letter}{row + 1}" for row in range(size) for letter in letters] + ["PASS"]

    def play(self, colour, move):
        assert "bw"[self.state.current_player()] == colour
        action = self.names.index(move.upper())
        assert action in self.state.legal_actions()
        self.state.apply_action(action)

    def choose(self, colour):
        sys.stderr.write("search statistics, more than a pipe holds\n" * 2000)
        legal = [
            a for a in self.state.legal_actions()[:-1] if not self.state.child(a).is_terminal()
        ]
        return self.names[rng.choice(legal)] if legal and self.state.move_number() < 30 else "pass"


class MoHex:
    """After the swap the board is as it was, and White is still to move."""

    swap_allowed = False

    def __init__(self, size):
        self.size, self.stones, self.moves = size, {}, 0

    def play(self, colour, move):
        assert colour == "bw"[len(self.stones) % 2]
        if move == "swap-pieces":
            assert self.swap_allowed
            assert self.moves == 1
        else:
            cell = int(move[1:]) - 1, ord(move[0]) - ord("a")
            assert cell not in self.stones
            assert max(cell) < self.size
            self.stones[cell] = colour
        self.moves += 1

    def joins(self, cells, axis):
        reached = [cell for cell in cells if cell[axis] == 0]
        for row, column in reached:
            steps = ((0, 1), (1, 0), (1, -1), (0, -1), (-1, 0), (-1, 1))
            reached += {(row + r, column + c) for r, c in steps} & cells - set(reached)
        return any(cell[axis] == self.size - 1 for cell in reached)

    def choose(self, colour):
        """It wins when it can, and says so, so that a test can tell that both boards agreed."""
        own = {cell for cell, owner in self.stones.items() if owner == colour}
        assert not self.joins(self.stones.keys() - own, colour == "b"), "asked to move after a loss"
        assert not self.joins(own, colour == "w"), "asked to move after a win"
        if self.moves == 1 and self.swap_allowed:
            return "swap-pieces"
        free = [
            (r, c) for r in range(self.size) for c in range(self.size) if (r, c) not in self.stones
        ]
        row, column = max(
            free, key=lambda cell: (self.joins(own | {cell}, colour == "w"), rng.random())
        )
        return f"{chr(ord('a') + column)}{row + 1}"


def misbehave():
    if fault == "hang":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        Path(directory, "hanging").touch()
        time.sleep(600)
    if fault == "die":
        sys.exit("out of memory")
    while fault == "flood":
        print("thinking")
    if fault == "noise":
        print("===== thinking =====\n")
    return {"resign": "resign", "illegal": last_move, "nonsense": "z99"}.get(fault)


if fault:
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path(directory, "pids").write_text(f"{os.getpid()} {child.pid}")
kind, games, last_move = {"katago": KataGo, "mohex": MoHex}[dialect], 0, None
for line in sys.stdin:
    reply = "= "
    match line.split():
        case ["boardsize", number] if int(number) <= 13:
            size = int(number)
        case ["clear_board"]:
            board, games = kind(size), games + 1
        case ["komi", "7.5"] if kind is KataGo:
            pass
        case ["kata-set-rule", rule, value] if kind is KataGo and rule != "ko":
            KataGo.rules[rule] = value
        case ["final_score"] if kind is KataGo:
            reply += "B+99.5"
        case ["param_game", "allow_swap", allowed] if kind is MoHex:
            MoHex.swap_allowed = allowed == "1"
        case ["play", colour, last_move]:
            board.play(colour, last_move)
        case ["genmove", colour]:
            move = misbehave() if games == 3 else None
            if not move:
                move = board.choose(colour)
                board.play(colour, move)
            reply += move
        case ["quit"]:
            break
        case _:
            reply = "? unknown command"
    print(reply, end="\r\n\r\n" if kind is KataGo else "\n\n", flush=True)
