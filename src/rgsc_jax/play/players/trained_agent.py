"""A trained network as a Python object, which `load_agent` returns."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games import make_game
from rgsc_jax.games.env import Env, State
from rgsc_jax.games.records import looks_of
from rgsc_jax.games.records.record import play_lists
from rgsc_jax.networks.heads import Prediction
from rgsc_jax.play.players.analyst import Analysis, Analyst
from rgsc_jax.play.players.network import NetworkPolicy
from rgsc_jax.play.players.player import padded_size
from rgsc_jax.search.playouts import play_out
from rgsc_jax.settings import MAX_SIMULATIONS, Config, Rule

Positions = Iterable[Sequence[str]] | State
_SIMULATIONS = Rule(0, "", 0, MAX_SIMULATIONS)
_BATCH = 256


@dataclass(frozen=True)
class Evaluation:
    """NumPy arrays, from the view of each position's player to move."""

    policy: np.ndarray  # [B, A] zero on illegal moves
    value: np.ndarray  # [B]
    regret: np.ndarray | None  # [B] g; None if the network has no regret heads
    ranking: np.ndarray | None  # [B] γ
    heads: dict[str, np.ndarray]  # [B] those two, and any of the method's own, by name


@dataclass(frozen=True)
class SearchedEvaluation(Evaluation):
    """The policy is the search's, and the value that of its move."""

    move: list[str]
    visits: np.ndarray  # [B, A]
    action: np.ndarray  # [B]


class Games(NamedTuple):
    actions: Array  # [B, T] and −1 after the end
    lengths: Array  # [B]
    returns: Array  # [B] for the player who was to move


class TrainedAgent:
    """What `load_agent` returns. Its results are from the view of the player to move.

    *Positions* are a batch of `env`'s states. Without chance they may also be lists of the moves'
    names from the initial position, such as `[["e5", "c4"], []]`.

    Attributes:
        action_names: Those of the A actions. In chess they are White's, and in shogi numbers.
        env: The game's Pgx environment.
        describe: From one of its states to that position as text.
        weights: The network's weights, for `apply`.

    Example:
        print(agent.action_names[:3], agent.env.num_actions)
    """

    def __init__(self, config: Config, weights: Any, game: str) -> None:
        self._analyst = Analyst(make_game(game).without_move_limit(), config, weights)
        self.game, self._played = game, make_game(game)
        self.describe = self._played.describe
        self.action_names: tuple[str, ...] = self._analyst.game.action_names
        self.weights: Any = self._analyst.weights

    @property
    def env(self) -> Env:
        """The game's Pgx environment, whose states `act` takes."""
        return self._played.pgx_env

    def act(self, key: Array, states: State, simulations: int = 0) -> Array:
        """Chooses the best move in each state. It is pure, and works under `jit` and `scan`.

        Args:
            key: A random key, for a search that draws chance, symmetries or rollouts.
            states: [B] states of `env`.
            simulations: A Python number. With 0 the move is the raw policy's favourite.

        Returns:
            [B] legal actions.

        Example:
            states = jax.vmap(agent.env.init)(jax.random.split(key, 8))
            actions = jax.jit(lambda key, states: agent.act(key, states, 16))(key, states)
        """
        with jax.enable_x64(False):
            return _act(self._policy(simulations), self.weights, key, self._adopted(states))

    def play(self, key: Array, states: State, simulations: int = 0) -> Games:
        """Plays each state to its end, for both sides, or as far as the run's time limit.

        Args:
            key: A random key, which also decides all chance.
            states: [B] states of `env`.
            simulations: As for `act`.

        Returns:
            `actions` [B, T], which are −1 after the end, `lengths` [B], and `returns` [B], the sum
            of the rewards of the player who was to move.

        Example:
            print(agent.play(key, jax.vmap(agent.env.init)(jax.random.split(key, 8))).returns)
        """
        game, limit = self._played, self._analyst.config.selfplay.time_limit
        plies = min(game.max_plies, limit) if game.is_endless else game.max_plies
        with jax.enable_x64(False):
            return _play(self._policy(simulations), plies, self.weights, key, self._adopted(states))

    def evaluate(self, positions: Positions) -> Evaluation:
        """Asks the network, with no search.

        Args:
            positions: B positions.

        Returns:
            NumPy arrays: `policy` [B, A], which is zero on illegal moves, `value` [B], and
            `heads`, the method's heads by name. RGSC's two are also `regret` and `ranking`.

        Example:
            print(agent.evaluate([[], ["b2", "a1"]]).value)
        """
        return Evaluation(*_outputs(self._each(positions, Analyst.evaluate)))

    def search(self, positions: Positions, simulations: int | None = None) -> SearchedEvaluation:
        """Searches each position, with the run's kind of search and no noise.

        Args:
            positions: B positions.
            simulations: By default as many as in training.

        Returns:
            As `evaluate`, with the search's policy and the value of its best move. It also has
            `action` [B], that move, `move`, its name in each position, and `visits` [B, A].

        Example:
            print(agent.search([["b2"]], simulations=64).move)
        """
        trained = self._analyst.config.search.simulations
        count = trained if simulations is None else _SIMULATIONS.check("simulations", simulations)

        def work(analyst: Analyst, states: State) -> tuple:
            return analyst.search(states, count), *looks_of(analyst.game, states)[:2]

        found, *looks = self._each(positions, work)
        moves = list(map(self._played.move_name, found.action, *looks))
        return SearchedEvaluation(*_outputs(found), moves, found.visits, found.action)

    def observe(self, positions: Positions) -> np.ndarray:
        """Turns positions into the network's input.

        Args:
            positions: B positions.

        Returns:
            [B, H, W, C] observations, for `apply`.

        Example:
            print(agent.observe([["b2"]]).shape)
        """
        return self._each(positions, lambda _, states: states.observation)

    def apply(self, weights: Any, observation: Array) -> Prediction:
        """The network as a pure function, which you can jit, vmap or differentiate.

        Args:
            weights: As `agent.weights`.
            observation: [..., H, W, C].

        Returns:
            `logits` for all actions, legal or not, `value`, `ranking` and `regret`. Its `heads` has
            each of the method's heads by name.

        Example:
            planes = agent.observe([[]])
            gradient = jax.grad(lambda x: agent.apply(x, planes).value.sum())(agent.weights)
        """
        one, batch = self._analyst.game.shapes.observation, observation.shape[:-3]
        if observation.shape[-3:] != one.shape:
            wanted = f"an observation of {self.game} is {one.shape}"
            raise UsageError(f"{wanted}, not {observation.shape}.")
        planes = observation.reshape(-1, *one.shape).astype(one.dtype)
        prediction = self._analyst.network.predict(weights, planes)
        return jax.tree.map(lambda x: x.reshape(batch + x.shape[1:]), prediction)

    def _policy(self, simulations: int) -> NetworkPolicy:
        count = _SIMULATIONS.check("simulations", simulations)
        policy = NetworkPolicy.of(self._played, self._analyst.config, count, temperature=0.0)
        return replace(policy, config=replace(policy.config, no_repeats=True))

    def _adopted(self, states: State) -> State:
        game = self._played
        if np.shape(getattr(states, "legal_action_mask", ()))[1:] != (game.num_actions,):
            raise UsageError(f"give a batch of states of {game.name}, as from vmap(env.init).")
        return _adopt(game, states)

    def _each(self, positions: Positions, work: Callable[[Analyst, State], Any]) -> Any:
        if hasattr(positions, "legal_action_mask"):
            with jax.enable_x64(False):
                states = jax.device_get(self._adopted(positions))
                for index in np.flatnonzero(states.terminated):
                    raise UsageError(f"in state {index} the game is over.")
                analyst = Analyst(self._played, self._analyst.config, self.weights)
                return jax.device_get(work(analyst, states))
        game, lists, parts = self._analyst.game, _as_lists(positions), []
        if game.keeps_states:
            raise UsageError(f"moves do not fix a position of {game.name}. Give states of env.")
        size = min(_BATCH, padded_size(len(lists)))
        with jax.enable_x64(False):
            for start in range(0, len(lists) or 1, size):
                some = (lists[start : start + size] + [[]] * size)[:size]
                referee = play_lists(game, some, first_index=start)
                for index in np.flatnonzero(referee.ended):
                    raise UsageError(f"in positions[{start + index}] the game is over.")
                parts.append(work(self._analyst, referee.lawful_states()))
        return take(jax.tree.map(lambda *x: np.concatenate(x), *parts), slice(len(lists)))


@functools.partial(jax.jit, static_argnums=0)
def _act(policy: NetworkPolicy, weights: Any, key: Array, states: State) -> Array:
    return policy(weights, jax.random.bits(key, (len(states.terminated), 2), jnp.uint32), states)


@functools.partial(jax.jit, static_argnums=0)
def _adopt(game: Any, states: State) -> State:
    return jax.vmap(lambda state: game.without_repeats(game.from_pgx(state)))(states)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _play(policy: NetworkPolicy, plies: int, weights: Any, key: Array, states: State) -> Games:
    game, (chance, key) = policy.agent.game, jax.random.split(key)

    def choose(ply: Array, states: State) -> tuple[Array, None]:
        lawful = jax.vmap(game.without_repeats)(states)
        return _act(policy, weights, jax.random.fold_in(key, ply), lawful), None

    keys = jax.random.bits(chance, (len(states.terminated), 2), jnp.uint32)
    x = play_out(game, choose, game.imagined(states, keys), plies, plies)
    return Games(x.actions, x.lengths, jax.vmap(take)(x.rewards, states.current_player))


def _outputs(found: Analysis) -> tuple[Any, Any, Any, Any, Any]:
    heads = found.heads
    return found.policy, found.value, heads.get("regret"), heads.get("ranking"), heads


def _as_lists(positions: Positions) -> list[list[str]]:
    given = list(positions) if isinstance(positions, Iterable) else [positions]
    flat = any(isinstance(x, str | bytes) or not isinstance(x, Iterable) for x in given)
    if isinstance(positions, str) or flat:
        raise UsageError(
            'positions are a list of lists of move names. For one, write [["a1", "b2"]], and for '
            "the initial position [[]]."
        )
    return [list(x) for x in given]
