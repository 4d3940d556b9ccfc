"""How long a run waits for a cluster, in seconds."""

import time

CONNECT: float = 8
FIRST_WORKER: float = 12
# Longer than for connecting, as a run that is under way has more to lose.
SCHEDULER_SILENCE: float = 30
# Heartbeats are seconds apart, and late on a busy machine.
WORKER_SILENCE: float = 30
# Long enough for a lost worker to be restarted.
NO_WORKER: float = 45
# For a worker to begin a task, before a free one gets it.
BEGIN: float = 10
# For what does nothing on a worker that still answers, as on a file system that hangs.
STALL: float = 600
# For workers whose threads are all taken by other people's tasks.
QUEUE: float = 3600
CLOSE: float = 2

_LONGEST_STEP = 1.0


class Clock:
    """Leaves out the time in which this process was itself suspended, which is no fault of the cluster's."""

    def __init__(self) -> None:
        self.now, self._last = 0.0, time.monotonic()

    def advance(self) -> None:
        before, self._last = self._last, time.monotonic()
        self.now += min(self._last - before, _LONGEST_STEP)

    def since(self, moment: float) -> float:
        return self.now - moment
