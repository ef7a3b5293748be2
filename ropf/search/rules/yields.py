"""How much of what a kind of step promised it has gained of late."""

# Each new step takes this share of the record.
_WEIGHT = 0.25


class Yield:
    """Promises and gains are shares of their node's gap. `rate` starts as a guess, which counts as one small step."""

    def __init__(self, rate: float) -> None:
        self._promised, self._gained = 0.1 * _WEIGHT, 0.1 * _WEIGHT * rate

    @property
    def rate(self) -> float:
        return self._gained / self._promised

    def learn(self, promised: float, gained: float) -> None:
        self._promised += _WEIGHT * (promised - self._promised)
        self._gained += _WEIGHT * (gained - self._gained)
