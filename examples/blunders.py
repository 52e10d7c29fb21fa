"""A follow-up to RGSC: restart where search corrects the value, and teach a head to foresee that.

rgsc train --game hex5 --method examples/blunders.py:Blunders --own.mix 0.8 --preset smoke
rgsc sweep examples/blunders.toml
"""

from dataclasses import dataclass

from rgsc_jax import Head, Rgsc


def correction(plies):
    """[T] how far search moved the value, at each ply."""
    return (plies.action_value - plies.network_value) ** 2


class Blunders(Rgsc):
    @dataclass
    class Settings:
        mix: float = 0.5  # 0 is the paper's regret, and 1 is the correction alone

    heads = (*Rgsc.heads, Head("correction", correction, weight=0.5))

    def regret(self, plies):
        return (1 - self.own.mix) * super().regret(plies) + self.own.mix * correction(plies)
