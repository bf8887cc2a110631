"""The estimate of how long a study will take."""

import time
from collections import Counter

from lmpvisco.runtime.progress import duration, log

# The cost of a step with Monte Carlo moves, in plain MD steps. It is used until such steps have
# been timed.
ANNEALED_STEP_COST = 2.0
TIMING_SECONDS = 3.0  # how long each kind of step is timed, at most


class Clock:
    """A timer that logs the estimated run time, and again if that changes by more than 25%.

    Plain steps and annealed steps are timed separately. In each dict, the key True stands for the
    annealed steps.
    """

    def __init__(self, plain_steps: float, annealed_steps: float, other_seconds: float) -> None:
        self.planned = {False: plain_steps, True: annealed_steps}
        self.other_seconds = other_seconds
        self.steps: Counter[bool] = Counter()
        self.seconds = {False: 0.0, True: 0.0}
        self.last_tick = 0.0
        self.has_begun: set[bool] = set()
        self.announced = 0.0

    def tick(self, steps: int, annealed: bool) -> None:
        """Count steps that have just been run."""
        before = self.last_tick
        self.last_tick = time.monotonic()
        is_first = annealed not in self.has_begun  # those steps include a set-up, or compilation
        self.has_begun.add(annealed)
        if is_first or self._is_timed(annealed):
            return
        self.steps[annealed] += steps
        self.seconds[annealed] += self.last_tick - before
        if self._is_timed(annealed) and self.steps[False]:
            self._announce()

    def _is_timed(self, annealed: bool) -> bool:
        """Return whether enough steps of this kind have run to estimate their speed."""
        enough_steps = self.steps[annealed] > self.planned[annealed] / 10
        return enough_steps or self.seconds[annealed] > TIMING_SECONDS

    def _announce(self) -> None:
        plain = self.seconds[False] / self.steps[False]
        annealed = self.seconds[True] / self.steps[True] if self.steps[True] else None
        total = self.other_seconds + plain * self.planned[False]
        total += (annealed or ANNEALED_STEP_COST * plain) * self.planned[True]
        if abs(total - self.announced) > 0.25 * self.announced:
            prefix = "revised estimate of the" if self.announced else "estimated"
            log.info(f"{prefix} run time: {duration(total)}")
            self.announced = total
