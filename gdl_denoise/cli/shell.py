"""What both commands share: one-line errors, exit status and prompt interruption."""

import math
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import click

FAILED, WRONG_USAGE, BELOW_MIN_PSNR, INTERRUPTED = 1, 2, 3, 130
CONTEXT = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


def printable(text: object) -> str:
    """A file name may hold line breaks or terminal escapes; they are shown, not obeyed."""
    return "".join(char if char.isprintable() or char == "\u3000" else ascii(char)[1:-1] for char in str(text))


def complain(message: object) -> None:
    click.echo(f"error: {printable(message)}", err=True)


class Amount(click.ParamType):
    """A finite number, at least `low`."""

    name = "number"

    def __init__(self, low: float = 0) -> None:
        self._low = low

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not math.isfinite(number) or number < self._low:
            self.fail(f"{value!r} is not a finite number of at least {self._low:g}.", param, ctx)
        return number


class OneLineErrors(click.Command):
    """Reports wrong usage in one line, in place of click's usage block."""

    def main(self, *args: Any, **options: Any) -> NoReturn:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        options["standalone_mode"] = False
        try:
            sys.exit(super().main(*args, **options))
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            sys.exit(WRONG_USAGE)
        except click.ClickException as error:
            complain(error.format_message())
            sys.exit(error.exit_code)
        except click.Abort:
            sys.exit(INTERRUPTED)


def _stop(signal_number: int, _: object) -> NoReturn:
    if atomic := sys.modules.get("gdl_denoise.files.atomic"):
        getattr(atomic, "abandon_unfinished", lambda: None)()
    os.write(2, b"\ninterrupted\n" if os.isatty(2) else b"interrupted\n")
    # An orderly exit would wait for kernels and decoders, which cannot be interrupted.
    os._exit(128 + signal_number)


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

    previous = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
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


def announce_compilation(say: Callable[[str], None]) -> None:
    """Have `say` explain the wait, once, if any kernel needs compiling."""
    from gdl_denoise.engine import jit

    once = threading.Lock()

    def notice() -> None:
        if once.acquire(blocking=False):
            say("compiling kernels for this machine; this happens once, and takes about 15 seconds")

    jit.compile_listeners[:] = [notice]
