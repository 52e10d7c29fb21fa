"""RGSC's parts in a loop of your own: plain Pgx, mctx and Optax, on tic-tac-toe.

python examples/plain_loop.py    # a few minutes on a CPU
"""

import jax
import jax.numpy as jnp
import mctx
import optax
import pgx

from rgsc_jax.core import losses, prb, regret

ENV, GAMES, PLIES, OPTIMIZER = pgx.make("tic_tac_toe"), 128, 9, optax.adam(0.01)
NOISE = {"dirichlet_fraction": 0.5, "temperature": 2.0}  # or all games soon become the same draw


def network(params, states):
    """The policy's logits, the value, and the ranking score."""
    out = jax.nn.relu(states.observation.reshape(-1, 18) @ params[0] + params[1]) @ params[2]
    return losses.mask_logits(out[:, :9], states.legal_action_mask), jnp.tanh(out[:, 9]), out[:, 10]


def expand(params, key, action, before):
    after = jax.vmap(ENV.step)(before, action)
    logits, value, _ = network(params, after)
    reward = after.rewards[jnp.arange(GAMES), before.current_player]
    discount = jnp.where(after.terminated, 0.0, -1.0)
    prediction = {"prior_logits": logits, "value": value}
    return mctx.RecurrentFnOutput(reward=reward, discount=discount, **prediction), after


def iteration(carry, key):
    (params, moments, buffer), keys = carry, jax.random.split(key, 3 + PLIES)
    openings, handles = prb.sample(buffer, keys[0], GAMES, temperature=0.1)
    restart = jax.random.bernoulli(keys[1], 0.5, (GAMES,)) & handles.valid
    new = jax.vmap(ENV.init)(jax.random.split(keys[2], GAMES))
    starts = jax.tree.map(lambda a, b: jax.vmap(jnp.where)(restart, a, b), openings, new)

    def move(states, key):
        logits, value, score = network(params, states)
        root = mctx.RootFnOutput(prior_logits=logits, value=value, embedding=states)
        illegal = ~states.legal_action_mask
        found = mctx.muzero_policy(params, key, root, expand, 16, illegal, **NOISE)
        q = found.search_tree.summary().qvalues[jnp.arange(GAMES), found.action]
        after = jax.vmap(ENV.step)(states, found.action)
        return after, (states, found.action_weights, q, score, after.rewards)

    states, policies, q, scores, rewards = jax.lax.scan(move, starts, keys[3:])[1]  # [PLIES, GAMES]
    played, outcomes = ~states.terminated, rewards.sum(0)[jnp.arange(GAMES), states.current_player]
    regrets = jax.vmap(regret.outcome_regret, 1, 1)(q, outcomes, played)

    # A restart updates its opening. Any other game offers the state that it ranked highest.
    buffer = prb.update(buffer, handles._replace(valid=restart), regrets[0], ema=0.5)
    top = jnp.where(played, scores, -jnp.inf).argmax(0), jnp.arange(GAMES)
    best = jax.tree.map(lambda x: x[top], states)
    ids = best.observation.reshape(GAMES, 18) @ 2 ** jnp.arange(18)
    buffer = prb.add(buffer, best, regrets[top], ids, where=~restart)

    def loss(params):
        logits, values, scores = jax.vmap(network, (None, 0))(params, states)
        errors = optax.softmax_cross_entropy(logits, policies) + (values - outcomes) ** 2
        ranking = losses.ranking_loss(scores.ravel(), regrets.ravel(), played.ravel())
        return errors.mean(where=played) + 0.03 * ranking

    changes, moments = OPTIMIZER.update(jax.grad(loss)(params), moments)
    return (optax.apply_updates(params, changes), moments, buffer), regrets.mean(where=played)


def train(key, iterations=1000):
    params = 0.3 * jax.random.normal(key, (18, 128)), jnp.zeros(128), jnp.zeros((128, 11))
    first = params, OPTIMIZER.init(params), prb.init(100, example=ENV.init(key))
    return jax.lax.scan(iteration, first, jax.random.split(key, iterations))


if __name__ == "__main__":
    (_, _, buffer), regrets = train(jax.random.PRNGKey(0))
    print(f"Mean regret: {regrets[:10].mean():.3f} at first, {regrets[-10:].mean():.3f} at last")
    print(f"The buffer holds {buffer.filled.sum()} positions")
