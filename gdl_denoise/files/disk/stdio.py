"""Keep libraries that print their complaints off our output, where they would spoil a line of JSON."""

import contextlib
import io
import os
import threading
from collections.abc import Iterator
from pathlib import Path

# The streams belong to the whole process. Whoever has something to say holds this, and so waits for them.
STREAMS = threading.RLock()


@contextlib.contextmanager
def suppressed_output() -> Iterator[None]:
    with STREAMS, contextlib.redirect_stdout(io.StringIO()), contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            undo.callback(os.close, kept := os.dup(2))
            undo.callback(os.dup2, kept, 2)
            os.dup2(nowhere.fileno(), 2)
        yield
