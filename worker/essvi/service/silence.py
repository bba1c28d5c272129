"""Telling a silent feed from a backlog, a dead broker or a frozen worker."""

_MAX_STEP = 1.0
"""Seconds. A judgement: four ticks of the loop, so a longer gap means that the worker was busy or frozen."""


class Silence:
    """Wall time counts only between two answers of the broker that both found the worker at the end.

    A busy partition is never quite at its end, so having read all that the previous answer showed will
    do, as of that answer. However far apart two answers are, they vouch for a second at most.
    """

    def __init__(self) -> None:
        self._previous: tuple[int, float] | None = None
        self._at_end: float | None = None
        self._withheld: tuple[int, float] | None = None

    def observe(self, position: int, end: int, asked_at: float) -> float | None:
        """The seconds of silence newly shown, or None in a backlog."""
        reached = None
        if position >= end:
            reached = asked_at
        elif self._previous and position >= self._previous[0] and asked_at - self._previous[1] <= _MAX_STEP:
            reached = self._previous[1]
        since, self._at_end, self._previous = self._at_end, reached, (end, asked_at)
        if reached is None:
            return None
        return 0.0 if since is None else min(reached - since, _MAX_STEP)

    def credit(self, seconds: float, position: int, trusted: bool) -> float:
        """The seconds that count. Until silence is trusted it is withheld, and any record cancels it."""
        if self._withheld:
            seconds = seconds + self._withheld[1] if position == self._withheld[0] else 0.0
        self._withheld = None if trusted else (position, seconds)
        return seconds if trusted else 0.0

    def interrupt(self) -> None:
        self._previous = self._at_end = self._withheld = None
