"""Put one input's outputs in place, and notice if they replace another's."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from gdl_denoise import system
from gdl_denoise.batch.job import Targets
from gdl_denoise.batch.planning import origins
from gdl_denoise.files.disk.atomic import Outputs

# Our own turns take a few renames. A longer one is another program's, such as flock(1) around this very call.
_LOCK_TRIES, _LOCK_PAUSE = 100, 0.01


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Against other calls that write there. Where the lock cannot be had, the work goes on without it."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            for _ in range(_LOCK_TRIES):
                if system.try_lock(folder, held):
                    break
                time.sleep(_LOCK_PAUSE)
        yield


class Delivery(Outputs):
    """Make it before the input is read: a change during the work then shows at the next run."""

    def __init__(self, sources: Sequence[Path], targets: Targets, *, is_piped: bool) -> None:
        super().__init__(sources)
        self.source, self.targets = sources[0], targets
        self.origin = origins.Origin.of(sources, targets.denoised, is_piped=is_piped)
        self.warnings: list[str] = []

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is not None:
            super().__exit__(kind)
            return
        # Calls that run side by side all find the names free when they start, so this is the time to look.
        with _locked(self.targets.denoised.parent):
            self.warnings = origins.clash_warnings(self.targets, self.origin, "was replaced")
            super().__exit__(kind)
            origins.tag_image(self.targets.denoised, self.origin)
