"""Why a file cannot be read or written, in words for its owner."""

import contextlib
import re
from collections.abc import Iterator


class FileProblem(Exception):
    """The message gives the cause. Whoever catches it names the file."""


def explain(error: BaseException) -> str:
    """One line, without the path that the operating system would repeat."""
    if isinstance(error, FileProblem):
        return str(error)
    if isinstance(error, MemoryError):
        return "not enough memory"
    text = str(error.strerror if isinstance(error, OSError) and error.strerror else error)
    text = re.sub(r"\s+", " ", text, flags=re.ASCII).strip() or type(error).__name__
    return text[0].lower() + text[1:] if text[1:2].islower() else text


@contextlib.contextmanager
def about(subject: str) -> Iterator[None]:
    """Name the file that a problem raised inside concerns."""
    try:
        yield
    except FileProblem as problem:
        raise FileProblem(f"{subject}: {problem}") from problem
