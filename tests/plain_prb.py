"""The PRB as the paper describes it, in plain sequential Python."""

import collections


class PlainPrb:
    def __init__(self, capacity, ema, branching):
        self.capacity, self.ema, self.branching = capacity, ema, branching
        self.entries = {}  # a running game holds the entry itself, evicted or not
        self.events = collections.Counter()

    def priorities(self):
        return {position: entry["priority"] for position, entry in self.entries.items()}

    def finish(self, source, opening_regret, candidate, priority):
        if source is not None:
            source["past"].append(source["priority"])
            source["priority"] = (1 - self.ema) * source["priority"] + self.ema * opening_regret
            present = any(source is entry for entry in self.entries.values())
            self.events["update" if present else "stale update"] += 1
        if source is None or self.branching:
            self.events[self._offer(candidate, priority)] += 1

    def _offer(self, position, priority):
        if position in self.entries:
            return "duplicate"
        full = len(self.entries) == self.capacity
        if full:
            lowest = min(self.entries, key=self.priorities().get)
            if priority <= self.entries[lowest]["priority"]:
                return "refused"
            del self.entries[lowest]
        self.entries[position] = {"priority": priority, "past": []}
        return "evicted" if full else "added"
