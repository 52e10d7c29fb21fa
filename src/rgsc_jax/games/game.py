"""`Game`: the rules of a game, together with its optional board, notation and features.

Axis letters, here and everywhere: H rows, W columns, C observation planes, A actions,
T plies of the longest game, B a batch of positions or lanes.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rgsc_jax.base import UsageError, streams
from rgsc_jax.base.pytrees import tile
from rgsc_jax.games.board import Features
from rgsc_jax.games.env import Env, OnGrid, State
from rgsc_jax.games.notation import Notated
from rgsc_jax.games.openings import Start
from rgsc_jax.games.randomness import randomness_of
from rgsc_jax.games.rules import EnvRules, PgxChanceRules, Rules

Solver = Callable[[Sequence[int]], dict[int, int]]
"""From the moves so far to a score for each legal move. Its sign is the mover's exact result."""

BLACK, WHITE = 0, 1  # Colours. Black moves first. A pass or a swap is a move.


class Game(Features, Notated):
    """A game to train on. Its methods take one state, and callers vmap them.

    Args:
        name: What messages and records call it.
        env: A Pgx environment with nothing hidden, of one player or of two and zero-sum. Any chance
            must come from the keys of its `init` and `step`. An observation that is not a grid
            becomes the planes of a single cell.
        max_plies: The length of the longest game. With chance or one player, a longer episode
            is cut short.
        symmetries: [S, H·W] the cell that each cell is taken from, the identity first.

    Example:
        import pgx

        class TicTacToe(Game):
            def __init__(self):
                super().__init__("tic-tac-toe", pgx.make("tic_tac_toe"), max_plies=9)

        mine = configure(game=TicTacToe, method="rgsc", preset="smoke")
    """

    superko = False  # whether the mask allows moves that repeat an earlier board, and lose at once
    position_planes = 0
    """How many of the first planes tell positions apart, with the legal moves. 0 is all of them."""
    real_planes: tuple[int, ...] | None = None
    """The planes that hold more than 0 and 1. By default none of bool planes, and all of others."""
    extra_turns = False
    """Whether a player may move twice in a row. The check of a user's game finds that out."""
    sparring_partner = "alphabeta:2"  # the player against which training shows its strength
    has_chance: bool | None = None
    """Found out from `env`. With False, a game of two always begins as it does with one key."""
    reward_unit = 1.0
    """With one player, the size of an ordinary reward. The check of a user's game measures it."""
    max_reward = 1.0
    """With two players, the most that a win pays. With chance, that check finds it out too."""

    def __init__(
        self, name: str, env: Env | Rules, max_plies: int, symmetries: np.ndarray | None = None
    ) -> None:
        self.name, self.env, self.max_plies = name, env, max_plies
        # Mangled, since a user's subclass may well have `rules` or `_rules` of its own.
        with jax.enable_x64(False):
            self.__rules = rules = env if isinstance(env, Rules) else self.__rules_of(env)
            self.num_players, self.has_chance = rules.num_players, rules.has_chance
            self.solo = self.num_players == 1
            self.pgx_env = rules.env
            self.random_steps = rules.random_steps
            self.shapes = jax.eval_shape(self.init)
            self.has_grid = len(self.shapes.observation.shape) in (2, 3)
            self.has_grid &= not self.has_chance or self.shapes.observation.shape[:2] != (1, 1)
            if len(self.shapes.observation.shape) != 3:
                self.env = OnGrid(env, self.shapes.observation.shape)
                self.__rules = EnvRules(self.env, max_plies)
                self.shapes = jax.eval_shape(self.init)
        self.num_actions = self.shapes.legal_action_mask.shape[0]
        self.observation_shape: tuple[int, int, int] = self.shapes.observation.shape
        self.board_shape = self.observation_shape[:2]
        self.cells = self.board_shape[0] * self.board_shape[1]
        identity = np.arange(self.cells)[None]
        self.cell_symmetries = identity if symmetries is None else np.asarray(symmetries)
        self.__plain_planes = self.position_planes or 2
        self.cell_actions &= self.action_cells is None
        if not self.has_grid or self.has_chance:
            self.cell_actions &= self.has_grid and self.num_actions >= self.cells
            self.position_planes = self.__plain_planes = self.observation_shape[2]
        self.position_planes = self.position_planes or self.observation_shape[2]
        if self.has_chance and self.sparring_partner == Game.sparring_partner:
            self.sparring_partner = "random"
        if self.real_planes is None:
            binary = self.shapes.observation.dtype == bool
            self.real_planes = () if binary else tuple(range(self.observation_shape[2]))

    def __rules_of(self, env: Env) -> Rules:
        players = jax.eval_shape(env.init, np.zeros(2, np.uint32)).rewards.size
        if players == 2 and self.has_chance is False:
            return EnvRules(env, self.max_plies)
        starts, steps, from_state = randomness_of(env)
        if from_state:
            raise UsageError(
                f"{self.name} breaks the contract of a game: its step draws from a key in its "
                "state, so search would see the draws to come. Use the key that step is given."
            )
        plain = players != 1 and not starts and not steps
        return EnvRules(env, self.max_plies) if plain else PgxChanceRules(env, steps)

    @property
    def keeps_states(self) -> bool:
        """Whether a start is a stored state, since moves do not fix a position."""
        return bool(self.has_chance)

    @property
    def is_endless(self) -> bool:
        """Whether an episode may be of any length. The third such fact is `random_steps`."""
        return bool(self.has_chance)

    def init(self) -> State:
        return self.__rules.init(jax.random.PRNGKey(0))

    def draw_initial(self, key: Array) -> State:
        """The initial state, which `key` decides in a game with chance."""
        return self.__rules.init(key) if self.has_chance else self.init()

    def step(self, state: State, action: Array) -> State:
        return self.__rules.step(state, action)

    def step_batch(self, states: State, actions: Array) -> State:
        """`step` for [B] states. A game may override it with a faster way to the same result."""
        return jax.vmap(self.step)(states, actions)

    def initial_start(self, key: Array | None = None) -> Start:
        """The start of an ordinary game."""
        return self.__rules.start(jax.random.PRNGKey(0) if key is None else key)

    def start_after(self, start: Start, action: Array, after: State) -> Start:
        """The start one move on, which has led to the state `after`."""
        return self.__rules.start_after(start, action, after)

    def observed(self, state: State) -> State:
        """A state that was stored without its observation, whole again."""
        return state.replace(observation=self.__rules.observe(state))

    def from_pgx(self, state: State) -> State:
        """A state of `pgx_env`, as one of this game."""
        return self.__rules.adopt(state)

    def to_pgx(self, state: State) -> State:
        """The reverse."""
        like = jax.eval_shape(self.pgx_env.init, np.zeros(2, np.uint32))
        state = self.__rules.release(state)
        return state.replace(observation=state.observation.reshape(like.observation.shape))

    def renew_start(self, start: Start, key: Array) -> Start:
        """The same start with fresh chance."""
        return self.__rules.renew(start, key)

    def imagined(self, states: State, keys: Array) -> State:
        """[B] states whose chance to come is drawn from a search's keys, and is not the game's."""
        if not self.keeps_states:
            return states
        return states.with_key(streams.branch(keys, streams.IMAGINED_CHANCE))

    def states_at(self, starts: Start, origins: State | None = None) -> State:
        """The states of [B] starts, whose moves are played from the [B] `origins` if given."""
        origins = tile(self.init(), len(starts.length)) if origins is None else origins
        return self.__rules.reach(starts, origins, self.step)

    def without_repeats(self, state: State) -> State:
        """The state with the moves that `superko` would punish taken out of its mask."""
        return state

    def colour(self, state: State) -> Array:
        """The colour to move."""
        return (state.current_player != self.init().current_player).astype(jnp.int32)

    def black_reward(self, state: State) -> Array:
        """Black's result, 1, 0 or −1, in a state that has just ended."""
        return jnp.sign(state.rewards[self.init().current_player])

    def solver(self) -> Solver:
        raise UsageError(f"{self.name} cannot be solved here. Use connect4, or hex3 to hex4.")

    def without_move_limit(self) -> "Game":
        """The game as people play it, if training cuts it short."""
        return self

    def position_bits(self, state: State) -> Array:
        """What two states share when they are the same position, however it was reached."""
        planes, plain = state.observation[..., : self.position_planes], self.__plain_planes
        stones, exact = planes[..., :plain].ravel(), not self.has_grid or planes.shape[2] == 1
        if self.real_planes and exact:
            stones = _float_bits(stones)
        bits = [stones.astype(bool), state.legal_action_mask, state.current_player[None] == 1]
        # What else differs comes last, and is zero on a board of stones, which so keeps its key.
        if planes.shape[2] > plain:
            initial = self.init().observation[..., plain : self.position_planes]
            bits.append((planes[..., plain:].astype(bool) ^ initial.astype(bool)).ravel())
        if not exact and (reals := [x for x in self.real_planes or () if x < planes.shape[2]]):
            counts = planes[..., np.array(reals)].ravel()
            bits.append(_float_bits(jnp.where(counts == 1, 0, counts)))
        return jnp.concatenate(bits)

    def position_key(self, state: State) -> Array:
        """[2] uint32: a 64-bit hash of the position. Checkpoints store it, so it cannot change."""
        bits = self.position_bits(state)
        # NumPy freezes the stream of RandomState, unlike that of its newer generators.
        words = np.random.RandomState(0).randint(2**32, size=(bits.size, 2), dtype=np.uint32)
        return jnp.sum(words.T * bits, axis=1, dtype=jnp.uint32)


def _float_bits(numbers: Array) -> Array:
    return jnp.unpackbits(numbers.astype(jnp.float32).view(jnp.uint8)) > 0
