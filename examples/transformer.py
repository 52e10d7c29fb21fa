"""A trunk of your own: a small transformer, with one token for each cell.

rgsc train --game hex5 --method rgsc --network.trunk examples/transformer.py:Transformer
"""

from flax import nnx

HEADS = 2


class Block(nnx.Module):
    def __init__(self, width, rngs):
        self.before_attention = nnx.LayerNorm(width, rngs=rngs)
        self.attention = nnx.MultiHeadAttention(HEADS, width, decode=False, rngs=rngs)
        self.before_mlp = nnx.LayerNorm(width, rngs=rngs)
        self.widen = nnx.Linear(width, 2 * width, rngs=rngs)
        self.narrow = nnx.Linear(2 * width, width, rngs=rngs)

    def __call__(self, tokens):
        tokens += self.attention(self.before_attention(tokens))
        return tokens + self.narrow(nnx.relu(self.widen(self.before_mlp(tokens))))


class Transformer(nnx.Module):
    def __init__(self, shape, config, rngs):
        """`shape` is one position's (rows, columns, planes). `config` has `--network.*`."""
        (rows, columns, planes), width = shape, config.channels
        self.embed = nnx.Linear(planes, width, rngs=rngs)
        self.places = nnx.Param(0.5 * rngs.normal((rows * columns, width)))
        self.blocks = nnx.List([Block(width, rngs) for _ in range(config.blocks)])
        self.norm = nnx.LayerNorm(width, rngs=rngs)

    def __call__(self, planes, training):
        """From [B, rows, columns, planes] to a vector for each cell."""
        batch, rows, columns, count = planes.shape  # not len(), which an export cannot trace
        tokens = self.embed(planes.reshape(batch, rows * columns, count)) + self.places[...]
        for block in self.blocks:
            tokens = block(tokens)
        return self.norm(tokens)
