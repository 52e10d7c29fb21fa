"""One player's time, as GTP's Canadian byo-yomi gives it."""

from dataclasses import dataclass

_SPARE_SECONDS = 0.15
"""Left of each move's share, for the reply to reach the GUI."""
_SAFE_SHARE = 0.8


@dataclass
class Clock:
    left: float  # seconds of main time, or of the present period
    period: float = 0.0
    period_stones: int = 0
    stones: int = 0  # still to play in the present period; 0 in main time

    def allowance(self, moves_to_come: int) -> float:
        """The seconds for which the next move may be searched."""
        overtime = self.period / self.period_stones if self.period_stones else 0.0
        share = self.left / self.stones if self.stones else self.left / moves_to_come + overtime
        return _SAFE_SHARE * share - _SPARE_SECONDS

    def spend(self, seconds: float) -> None:
        """Not every GUI sends `time_left`, so the clock runs by itself too."""
        self.left -= seconds
        if not self.stones and self.left < 0 and self.period_stones:
            self.left, self.stones = self.left + self.period, self.period_stones
        if self.stones:
            self.stones -= 1
            if not self.stones and self.period_stones:
                self.left, self.stones = self.period, self.period_stones
