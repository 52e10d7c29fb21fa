"""Games as lists of moves: a referee for them, SGF, and files of positions."""

from rgsc_jax.games.records.reader import check_has_records
from rgsc_jax.games.records.record import Record, result_text
from rgsc_jax.games.records.referee import USUAL, Referee, SetUp, looks_of, reach
from rgsc_jax.games.records.writer import Moves, write_record
