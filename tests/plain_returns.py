"""n-step returns and their regrets over a whole episode, in plain Python."""

import statistics


def plain_returns(rewards, values, terminated, n, discount):
    def from_ply(ply, steps):
        if ply == len(rewards):
            return 0.0
        if steps == 0 or (ply == len(rewards) - 1 and not terminated):
            return values[ply]
        return rewards[ply] + discount * from_ply(ply + 1, steps - 1)

    return [from_ply(ply, n) for ply in range(len(rewards))]


def plain_regrets(values, returns, horizon):
    errors = [
        4 * (v - g) ** 2 / (abs(v) + abs(g) + 1) ** 2 for v, g in zip(values, returns, strict=True)
    ]
    return [statistics.fmean(errors[ply : ply + horizon]) for ply in range(len(errors))]
