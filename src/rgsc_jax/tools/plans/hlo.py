"""Counts of what a compiled program does, read from its text."""

import collections
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_COLLECTIVE = re.compile(
    r"\s(all-reduce|all-gather|all-to-all|ragged-all-to-all|reduce-scatter|collective-permute"
    r"|collective-broadcast|send|recv)(?:-start)?\("
)
_HEADER = re.compile(r"(?:ENTRY )?%?([\w.-]+) .*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?[\w.-]+ = (.*?) ([a-z][\w-]*)\((.*)")
_NO_WORK = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_CONTAINERS = {"while", "call", "conditional"}
SCOPES = ("simulations", "ended_games", "new_entries", "new_starts", "replayed_plies")
"""The names that self-play gives its loops."""


class Instruction(NamedTuple):
    shape: str
    opcode: str
    rest: str

    @property
    def called(self) -> list[str]:
        pattern = r"\b(?:calls|body|condition|to_apply|\w+_computations?)=(\{.*?\}|%?[\w.-]+)"
        lists = re.findall(pattern, self.rest)
        return re.findall(r"[\w.-]+", " ".join(lists))

    @property
    def cycles(self) -> int:
        """The TPU compiler's estimate. It makes none for gathers and scatters."""
        found = re.search(r'"estimated_cycles":"?([0-9]+)', self.rest)
        return int(found[1]) if found else 0

    @property
    def turns(self) -> int | None:
        """Of a loop, if the compiler has noted them."""
        found = re.search(r'"known_trip_count":\{"n":"?([0-9]+)', self.rest)
        return int(found[1]) if found else None

    @property
    def result_bytes(self) -> int:
        """Of the first array in its result."""
        found = re.search(r"[a-z]+([0-9]*)\w*\[([0-9,]*)\]", self.shape)
        assert found
        return math.prod(map(int, re.findall("[0-9]+", found[2]))) * int(found[1] or 8) // 8


class Program:
    def __init__(self, text: str) -> None:
        self._text, self._entry = text, ""
        self._computations: dict[str, list[Instruction]] = {}
        current: list[Instruction] = []
        for line in text.splitlines():
            if header := _HEADER.match(line):
                current = self._computations[header[1]] = []
                self._entry = header[1] if line.startswith("ENTRY") else self._entry
            elif instruction := _INSTRUCTION.match(line):
                current.append(Instruction(*instruction.groups()))

    def collectives(self) -> dict[str, int]:
        """How often each kind of communication stands in the text."""
        return dict(collections.Counter(_COLLECTIVE.findall(self._text)))

    def turn_of(self, scope: str) -> dict[str, Any] | None:
        """The cost of one turn of the outermost loop in that `jax.named_scope`, if there is one."""
        named = re.compile(rf'op_name="[^"]*\b{scope}\b')
        everything = self._walk([self._entry], into=_CONTAINERS)
        loop = next((x for x in everything if x.opcode == "while" and named.search(x.rest)), None)
        if loop is None:
            return None
        steps = list(self._walk(loop.called, into=_CONTAINERS - {"while"}))
        work = [x for x in steps if x.opcode not in _NO_WORK | _CONTAINERS]
        inner = [x for x in self._walk(loop.called, into=_CONTAINERS) if x.opcode == "while"]
        cycles = sum(x.cycles for x in work)
        convolving = sum(x.cycles for x in work if self._convolves(x))
        return {
            "kernels": self._kernels(loop),
            "dynamic_loops": sum(not self._is_counted(x) for x in inner),
            "copied_bytes": sum(x.result_bytes for x in work if x.opcode == "copy"),
            "cycles": cycles or None,
            "network_share": convolving / cycles if cycles else None,
        }

    def loops(self) -> list[dict[str, Any]]:
        """Every loop, the outer before the inner, with the kernels of one turn."""

        def within(names: list[str], depth: int) -> Iterator[dict[str, Any]]:
            for x in self._walk(names, into=_CONTAINERS - {"while"}):
                if x.opcode == "while":
                    path = "".join(re.findall(r'op_name="([^"]*)', x.rest))
                    scope = ["step", *re.findall("|".join(SCOPES), path)][-1]
                    kernels = self._kernels(x)
                    yield {"scope": scope, "depth": depth, "turns": x.turns, "kernels": kernels}
                    yield from within(x.called, depth + 1)

        return list(within([self._entry], 0))

    def _kernels(self, loop: Instruction) -> int:
        """In one turn, with all the turns of inner loops whose length is known."""
        return sum(
            (x.turns or 0) * self._kernels(x) if x.opcode == "while" else 1
            for x in self._walk(loop.called, into=_CONTAINERS - {"while"})
            if x.opcode not in _NO_WORK | {"call", "conditional"} and not x.opcode.endswith("-done")
        )

    def _walk(self, names: list[str], into: set[str]) -> Iterator[Instruction]:
        for instruction in (x for name in names for x in self._computations.get(name, [])):
            yield instruction
            if instruction.opcode in into:
                yield from self._walk(instruction.called, into)

    def _is_counted(self, loop: Instruction) -> bool:
        """The TPU compiler notes no trip count, and leaves a comparison with a constant."""
        condition = re.findall(r"\bcondition=%?([\w.-]+)", loop.rest)
        opcodes = {x.opcode for x in self._walk(condition, into=set())}
        counting = {"compare", "constant"} <= opcodes <= _NO_WORK | {"compare"}
        return "known_trip_count" in loop.rest or counting

    def _convolves(self, instruction: Instruction) -> bool:
        within = [instruction, *self._walk(instruction.called, into={"fusion"})]
        return any(x.opcode == "convolution" for x in within)
