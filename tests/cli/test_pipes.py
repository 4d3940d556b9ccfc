"""`-` for standard input and output."""

import io
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import COMMAND, QUICK, invoke, listing, posix_only, save_noisy


@pytest.fixture(autouse=True)
def _leaving_no_temporary_files(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("temporary")
    monkeypatch.setenv("TMPDIR", str(folder))
    yield
    assert not list(folder.iterdir())


def piped(*arguments, status=0, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    done = subprocess.run([*COMMAND, *QUICK, *arguments], timeout=280, **streams)
    assert done.returncode == status, done.stderr
    return done.stdout, done.stderr.decode()


@pytest.mark.parametrize("extension", ["png", "tif"])
def test_a_pipe_gives_what_a_file_gives_and_nothing_else(extension):
    save_noisy(f"a.{extension}", "chelsea")
    image, messages = piped("-", input=Path(f"a.{extension}").read_bytes())
    assert listing() == [f"a.{extension}"] and "-: noise sigma" in messages and ".partial" not in messages
    invoke(f"a.{extension}")
    assert image == Path(f"a_denoised.{extension}").read_bytes()


def test_format_converts_on_the_way_out_and_a_file_may_be_named_dash():
    pixels = save_noisy("-", format="PNG")
    with Image.open(io.BytesIO(piped("./-", "-o", "-", "--format", "bmp", "--strength", "0")[0])) as image:
        assert image.format == "BMP" and np.array_equal(image, pixels)


@posix_only
def test_standard_input_to_a_named_file_is_an_ordinary_run():
    save_noisy("a.png")
    Path("a.png").chmod(0o600)
    with Path("a.png").open("rb") as source:
        record = json.loads(piped("-", "-o", "b.jpg", "--json", stdin=source)[0])
    assert (record["input"], list(record["outputs"].values())) == ("-", ["b.jpg", "b_dictionary.png", "b_usage.png"])
    assert Path("b.jpg").stat().st_mode & 0o777 == 0o600


@posix_only
def test_bad_input_gets_one_line_and_no_bytes_even_if_it_is_endless():
    save_noisy("a.png")
    cut = Path("a.png").read_bytes()[:1500]
    assert piped("-", input=cut, status=1) == (b"", "error: -: damaged PNG: the file is cut short\n")
    with Path("/dev/zero").open("rb") as endless:
        image, messages = piped("-", stdin=endless, status=1)
    assert not image and messages.startswith("error: -: not an image")


@pytest.mark.parametrize("arguments", ["- --json", "a.png -o - --json", "- a.png", "- -d out", "- --scheduler unused"])
def test_what_a_pipe_cannot_do_is_wrong_usage(arguments):
    image, messages = piped(*arguments.split(), input=b"", status=2)
    assert not image and len(messages.splitlines()) == 1 and "standard" in messages


@posix_only
def test_a_terminal_is_neither_given_an_image_nor_asked_for_one():
    save_noisy("a.png")
    screen, terminal = os.openpty()
    assert "not written to a terminal" in piped("a.png", "-o", "-", stdout=terminal, status=2)[1]
    assert "not read from a terminal" in piped("-", stdin=terminal, status=2)[1]
    os.write(terminal, b"nothing before")
    assert os.read(screen, 100) == b"nothing before"
