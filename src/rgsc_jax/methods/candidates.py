"""Which positions a game offers to the regret buffer. The paper's has the top ranking score γ."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import mctx
from jax import Array

from rgsc_jax.base.pytrees import select, take, tile
from rgsc_jax.games.game import Game, Start
from rgsc_jax.games.openings import Opening
from rgsc_jax.methods.interface import FinishedGame
from rgsc_jax.search.model import node_places, node_start, node_state

_HEADS = {"ranking": "ranking", "regret-value": "regret"}
"""The values of `control.candidate` that choose by a head, and that head."""


class Candidates(NamedTuple):
    """A game's [n] best so far."""

    opening: Start
    position_key: Array  # [n, 2] uint32
    score: Array  # [n] what it was chosen by; −inf where there is none yet
    priority: Array  # [n] its regret R if it was played, and otherwise the regret value g
    played: Array  # [n] bool: false for a state that was only searched


@dataclass(frozen=True)
class TopPlayed:
    """The played state with the highest output of a head, or with no head the highest regret.

    The initial position is never a candidate, since to restart there is an ordinary game.
    """

    game: Game
    head: str | None = None
    count: int = 1

    @property
    def needs(self) -> set[str]:
        """The heads that it reads."""
        return {self.head} if self.head else set()

    def none(self) -> Candidates:
        zero, key = jnp.float32(0), jnp.zeros(2, jnp.uint32)
        blank = Candidates(self.game.initial_start(), key, zero - jnp.inf, zero, jnp.bool_(False))
        return tile(blank, self.count)

    def look(self, best: Candidates, tree: mctx.Tree, root: Opening) -> Candidates:
        """After one more search."""
        return best

    def take(self, best: Candidates, part: FinishedGame, first: Array, key: Any) -> Candidates:
        """After a game, or after a part of it, which may be its `first`."""
        scores = jnp.where(part.played, self.scores(part, first, key), -jnp.inf)
        scores, plies = jax.lax.top_k(scores, min(self.count, scores.size))
        facts = part.position_keys[plies], scores, part.regret[plies], part.played[plies]
        both = jnp.append(best.score, scores)
        newcomers = Candidates(part.opening(plies), *facts)
        pool = jax.tree.map(lambda *x: jnp.concatenate(x), best, newcomers)
        return take(pool, jax.lax.top_k(both, self.count)[1])

    def scores(self, part: FinishedGame, first: Array, key: Any) -> Array:
        eligible = part.opening(jnp.arange(part.played.size)).length > 0
        return jnp.where(eligible, part.heads[self.head] if self.head else part.regret, -jnp.inf)


@dataclass(frozen=True)
class Drawn(TopPlayed):
    """Played states after the game's start, drawn without replacement by R^(1/τ)."""

    temperature: Any = 1.0

    def scores(self, part: FinishedGame, first: Array, key: Any) -> Array:
        start = first & (jnp.arange(part.played.size) == jnp.argmax(part.played))
        noise = jax.random.gumbel(key, start.shape)
        return jnp.where(start, -jnp.inf, jnp.log(part.regret + 1e-12) / self.temperature + noise)


@dataclass(frozen=True)
class TopNode(TopPlayed):
    """The unfinished node, of all the game's search trees, with the highest output of a head."""

    max_regret: float = jnp.inf

    @property
    def needs(self) -> set[str]:
        return super().needs | {"regret"}

    def look(self, best: Candidates, tree: mctx.Tree, root: Opening) -> Candidates:
        nodes = tree.embeddings
        eligible = ~nodes.state.terminated & (root.length + nodes.depth > 0)
        scores = jnp.where(eligible, nodes.heads[self.head], -jnp.inf)
        node = jnp.argmax(scores)
        opening = node_start(node_places(self.game, tree), node, root)
        key = self.game.position_key(node_state(self.game, tree, node))
        predicted = nodes.heads["regret"][node]
        found = Candidates(opening, key, scores[node], predicted, jnp.bool_(False))
        return select(found.score > best.score[0], tile(found, 1), best)

    def take(self, best: Candidates, part: FinishedGame, first: Array, key: Any) -> Candidates:
        # By position, since a played state is usually first seen as a node of an earlier tree,
        # where other moves may have led to it.
        matches = part.played & (part.position_keys == best.position_key).all(axis=1)
        guess = jnp.clip(best.priority, 0, self.max_regret)
        priority = jnp.where(matches.any(), part.regret[jnp.argmax(matches)], guess)
        return best._replace(priority=priority, played=best.played | matches.any())


def chooser_for(
    game: Game, name: str, count: int, temperature: Any, true_rules: bool, most: float
) -> TopPlayed:
    """The rule that `control.candidate` names. MuZero's nodes are no positions to restart from."""
    if name == "drawn":
        return Drawn(game, count=count, temperature=temperature)
    if name in _HEADS and true_rules:
        return TopNode(game, _HEADS[name], max_regret=most)
    return TopPlayed(game, _HEADS.get(name))
