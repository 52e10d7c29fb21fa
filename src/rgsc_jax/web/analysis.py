"""What a run's snapshots make of positions."""

import functools

import jax
import numpy as np
from jax import Array
from scipy.special import softmax

from rgsc_jax.base.errors import UsageError
from rgsc_jax.base.pytrees import take
from rgsc_jax.games.game import State
from rgsc_jax.networks.network import Weights
from rgsc_jax.networks.resnet import Prediction
from rgsc_jax.players.network import NetworkPolicy
from rgsc_jax.records.record import Record
from rgsc_jax.runs.run import Snapshot
from rgsc_jax.runs.snapshots import load_weights
from rgsc_jax.search.search import search
from rgsc_jax.training.programs import make_network
from rgsc_jax.web.boards import Json

STRENGTHS = (0, 4, 16, 64, 256, 1024)
"""The simulations that may be asked for. Each is a program to compile, so they are few."""

_weights = functools.lru_cache(maxsize=8)(lambda x: jax.device_put(load_weights(x)))
_predictor = functools.cache(lambda network: jax.jit(network.predict))


def predict(snapshot: Snapshot, record: Record) -> Prediction:
    """The network's outputs, without their batch axis."""
    program = _predictor(make_network(snapshot.run.config))
    return take(jax.device_get(program(_weights(snapshot), record.referee.states.observation)), 0)


def analyse(snapshot: Snapshot, record: Record, simulations: object) -> Json:
    """The best move, and each legal move's prior, visits and value, all for the player to move."""
    if type(simulations) is not int or simulations not in STRENGTHS:
        raise UsageError(f"simulations must be one of {', '.join(map(str, STRENGTHS))}.")
    if record.ended:
        raise UsageError("the game is over, so there is no move to find.")
    referee, prediction = record.referee, predict(snapshot, record)
    allowed = np.array(referee.states.legal_action_mask)[0]
    for action in np.flatnonzero(allowed):
        allowed[action] = not referee.repeats(np.array([action]))[0]
    prior = softmax(np.where(allowed, prediction.logits, -np.inf))
    best, visits, values = np.argmax(prior), np.zeros_like(prior), np.zeros_like(prior)
    if simulations:
        policy = NetworkPolicy.of(referee.game, snapshot.run.config, simulations, temperature=0.0)
        states = referee.states.replace(legal_action_mask=allowed[None])
        best, visits, values = jax.device_get(_search(policy, _weights(snapshot), states))
    moves = [
        {
            "action": action,
            "cell": referee.game.cell_of(record.line, action),
            "prior": float(prior[action]),
            "visits": int(visits[action]),
            "value": float(values[action]) if visits[action] else None,
        }
        for action in np.flatnonzero(allowed).tolist()
    ]
    return {
        "best": int(best),
        "to_move": referee.colour,
        "simulations": simulations,
        "value": float(values[best] if simulations else prediction.value),
        "regret": None if prediction.regret is None else float(prediction.regret),
        "moves": moves,
    }


@functools.partial(jax.jit, static_argnums=0)
def _search(policy: NetworkPolicy, weights: Weights, states: State) -> tuple[Array, ...]:
    keys = jax.numpy.zeros((1, 2), "uint32")  # nothing is random at temperature 0
    result = search(policy.agent.model(weights), policy.config, keys, states)
    summary = result.tree.summary()
    return result.action[0], summary.visit_counts[0], summary.qvalues[0]
