"""Outputs appear whole or not at all, and only to those who could read their inputs."""

import contextlib
import os
from pathlib import Path

import pytest
from PIL import Image
from specimens import GREY, room_for
from support import QUICK, complaints, contents, invoke, listing, posix_only, run, save_noisy

from gdl_denoise.files.disk.atomic import Outputs
from gdl_denoise.files.formats import FORMATS
from gdl_denoise.files.problems import FileProblem

pytestmark = posix_only
resource = pytest.importorskip("resource")
WRITERS = {
    **{name: f"a.png --only-image -o out{kind.extensions[0]}" for name, kind in FORMATS.items() if kind.takes_others},
    "PBM": "two.png --only-image -o out.pbm",
    "uncompressed TIFF": "a.tif --only-image -o out.tif",
    "BMP with alpha": "alpha.png --only-image -o out.bmp",
    "a copy": "a.png --only-image -o out.png --strength 0",
    "side pictures": "tiny.png -o out.pgm",
    "a dictionary": "tiny.png --only-image -o out.pgm --save-dictionary out.npz",
    "a report": "tiny.png --only-image -o out.pgm --report out.html",
}


@pytest.mark.parametrize("arguments", WRITERS.values(), ids=list(WRITERS))
def test_a_disk_that_fills_at_any_byte_leaves_no_output_and_older_ones_intact(arguments):
    for name, side in (("a.png", 24), ("a.tif", 24), ("tiny.png", 4)):
        save_noisy(name, "chelsea" if side > 4 else "camera", side)
    Image.fromarray(GREY > 99).save("two.png")
    Image.fromarray(GREY).convert("LA").save("alpha.png")
    invoke(*arguments.split())
    outputs = sorted(Path().glob("out*"), key=lambda path: path.stat().st_size)
    size = outputs[-1].stat().st_size
    # The report is written last and by itself, and the length of its figures varies a little.
    outputs = outputs[-1:] if "--report" in arguments else outputs
    # So does that of a date once it is compressed.
    last = size - (5 if "--report" in arguments else 8 if ".gz" in arguments else 1)
    for has_older in (True, False):
        for path in outputs:
            path.write_bytes(b"older") if has_older else path.unlink()
        before = contents()
        for room in (0, size // 2, last):
            with room_for(room):
                lines = invoke(*arguments.split(), status=1)
            lines = [line for line in lines if "two-level" not in line]
            assert "cannot write out" in lines[0] and len(lines) == 1 + ("--report" in arguments and room == 0)
            assert contents() == before


def test_the_command_reports_a_disk_that_fills_at_a_jpegs_last_byte():
    save_noisy("a.jpg", side=24)
    invoke("a.jpg", "--only-image")
    size = Path("a_denoised.jpg").stat().st_size - 1
    Path("a_denoised.jpg").unlink()
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}
    done = run("a.jpg", "--only-image", *QUICK, status=1, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}, **limit)
    assert done.stderr.splitlines() == complaints(done) == ["error: a.jpg: cannot write a_denoised.jpg: file too large"]
    assert listing() == ["a.jpg"]


def test_an_encoder_that_swallows_the_error_publishes_nothing():
    with pytest.raises(FileProblem, match="cannot write a"), Outputs() as outputs, outputs.open(Path("a")) as stream:  # noqa: SIM117
        with room_for(10), contextlib.suppress(OSError):
            stream.write(bytes(1 << 20))
    assert not listing()


@pytest.fixture
def umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes(pattern):
    return {path.stat().st_mode & 0o777 for path in Path().glob(pattern)}


@pytest.mark.parametrize(("mode", "expected"), [(0o600, 0o600), (0o640, 0o640), (0o444, 0o644), (0o777, 0o644)])
def test_no_output_is_more_readable_than_its_input(umask, mode, expected):
    save_noisy("a.png", side=16)
    Path("a.png").chmod(mode)
    invoke("a.png", "--report", "a_report.html", "--save-dictionary", "a_atoms.npz")
    assert len(listing()) == 6 and modes("a_*") == {expected}


@pytest.mark.parametrize(
    ("source", "old", "new"), [(0o644, 0o600, 0o600), (0o644, 0o664, 0o664), (0o600, 0o644, 0o600)]
)
def test_a_replaced_output_keeps_its_permissions_as_far_as_its_input_allows(umask, source, old, new):
    for name, mode in (("a.png", source), ("b.png", old)):
        save_noisy(name, side=16)
        Path(name).chmod(mode)
    invoke("a.png", "-o", "b.png")
    assert modes("b.png") == {new}


def test_what_one_group_may_read_does_not_pass_to_another(umask, monkeypatch):
    if os.geteuid():
        pytest.skip("needs the right to give files away")
    save_noisy("a.png", side=16)
    os.chown("a.png", -1, 4321)
    Path("a.png").chmod(0o640)
    invoke("a.png", "-o", "b.png")
    assert (Path("b.png").stat().st_gid, modes("b.png")) == (4321, {0o640})
    monkeypatch.setattr(os, "fchown", lambda *_: None)
    invoke("a.png", "-o", "c.png")
    assert modes("c.png") == {0o600}


def test_a_link_stays_a_link():
    save_noisy("a.png", side=16)
    Path("store").mkdir()
    Path("store/b.png").write_bytes(b"older")
    Path("b.png").symlink_to("store/b.png")
    invoke("a.png", "-o", "b.png")
    assert Path("b.png").is_symlink() and Path("store/b.png").read_bytes().startswith(b"\x89PNG")
    assert listing("store") == ["b.png"]
