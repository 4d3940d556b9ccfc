"""What both commands share: one-line errors, exit status and prompt interruption."""

import contextlib
import gc
import itertools
import math
import os
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn

import click

from gdl_denoise import system
from gdl_denoise.files.disk.stdio import STREAMS

FAILED, WRONG_USAGE, CHECK_FAILED = 1, 2, 3
PIPE = "-"
CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
# Control codes, undecodable bytes, line breaks, and marks that would reorder the rest of the line.
_UNSAFE = {"Cc", "Cs", "Zl", "Zp", "LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """A file name may hold line breaks or terminal escapes; they are shown, not obeyed."""
    return "".join(
        ascii(char)[1:-1] if {unicodedata.category(char), unicodedata.bidirectional(char)} & _UNSAFE else char
        for char in str(text)
    )


def _silence(stream: Any) -> None:
    """Python would try a failed stream's buffer again as it exits, and report that too."""
    with contextlib.suppress(OSError, ValueError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def using_stdout() -> Iterator[None]:
    """A full disk or a closed pipe ends the run with one line."""
    try:
        yield
    except OSError as error:
        _silence(sys.stdout)
        raise click.ClickException(f"cannot write to standard output: {str(error.strerror).lower()}") from error


def say(line: object, *, to_stderr: bool = False) -> None:
    if not to_stderr:
        with STREAMS, using_stdout():
            click.echo(printable(line))
        return
    try:
        with STREAMS:
            # click's own stream for a Windows console keeps a handle that hushing a library closes.
            click.echo(printable(line), file=sys.stderr)
    except OSError:
        # There is nowhere left to report this, and the work is still worth doing.
        _silence(sys.stderr)


def complain(message: object) -> None:
    say(f"error: {message}", to_stderr=True)


class Amount(click.ParamType):
    """A finite number from `low` to `high`."""

    name = "number"

    def __init__(self, low: float = 0, high: float = math.inf) -> None:
        self._low, self._high = low, high

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not math.isfinite(number) or number < self._low:
            self.fail(f"{value!r} is not a finite number of at least {self._low:g}.", param, ctx)
        if number > self._high:
            self.fail(f"{value!r} is more than {self._high:g}.", param, ctx)
        return number


def expand_inputs(_: click.Context, __: click.Parameter, inputs: tuple[Path | str, ...]) -> tuple[Path | str, ...]:
    """Wildcards that the shell has left. Text, which stands for a pipe, stays as it is."""
    return tuple(name for each in inputs for name in (system.named_by(each) if isinstance(each, Path) else [each]))


def expand_input(_: click.Context, __: click.Parameter, pattern: Path) -> Path:
    first, *others = system.named_by(pattern)
    if others:
        raise click.BadParameter(f"{pattern} names {len(others) + 1} files, and one is needed.")
    return first


class OneLineErrors(click.Command):
    """Reports wrong usage in one line, in place of click's usage block."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # This prints the help and the version.
        with using_stdout():
            return super().parse_args(ctx, args)

    def main(self, *args: Any, **options: Any) -> NoReturn:
        system.plug_closed_streams()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        # click would expand every word, and so turn the output `a[1].png` into an existing `a1.png`.
        options |= {"standalone_mode": False, "windows_expand_args": False}
        try:
            sys.exit(super().main(*args, **options))
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(WRONG_USAGE)
        except click.ClickException as error:
            complain(error.format_message())
            sys.exit(error.exit_code)
        except ImportError as error:
            complain(error)
            sys.exit(FAILED)
        except click.Abort:
            _stop(signal.SIGINT)


def _stop(signal_number: int, _: object = None) -> NoReturn:
    signal.signal(signal_number, signal.SIG_IGN)
    if atomic := sys.modules.get("gdl_denoise.files.disk.atomic"):
        getattr(atomic, "abandon_unfinished", lambda: None)()
    with contextlib.suppress(OSError):
        os.write(2, b"\ninterrupted\n" if os.isatty(2) else b"interrupted\n")
    system.end_by(signal_number)


def interruptible(work: Callable[[], int]) -> int:
    """Run `work` aside, so that this thread is always free to answer Ctrl-C. Libraries' warnings are muted."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    ended: list[int | BaseException] = []

    def run() -> None:
        try:
            ended.append(work())
        except BaseException as error:
            ended.append(error)

    previous = {number: signal.signal(number, _stop) for number in system.STOP_SIGNALS}
    try:
        with warnings.catch_warnings(action=None if sys.warnoptions else "ignore"):
            thread = threading.Thread(target=run, daemon=True)
            thread.start()
            while thread.is_alive():
                thread.join(0.2)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if isinstance(ended[0], BaseException):
        raise ended[0]
    return ended[0]


def announce_compilation(tell: Callable[[str], None], on_each: Callable[[int], None] = lambda count: None) -> None:
    """Have `tell` explain the wait, once, if any kernel needs compiling. `on_each` is told how many have begun."""
    from gdl_denoise.engine import jit

    counts = itertools.count(1)

    def notice() -> None:
        if (count := next(counts)) == 1:
            # Compiling makes millions of objects that live on, and searching them for garbage took an eighth of it.
            gc.set_threshold(200_000)
            tell("compiling kernels for this machine; that takes up to about 10 seconds, and later runs reuse them")
        on_each(count)

    jit.compile_listeners[:] = [notice]
