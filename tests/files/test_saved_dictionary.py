from pathlib import Path

import numpy as np
import pytest
from lab.corpus import read
from support import ROOT, complaints, crop, error, records, run, save_noisy

from gdl_denoise.files.dictionary import read_dictionary
from gdl_denoise.files.problems import FileProblem

VERSION_1 = ROOT / "tests/data/dictionary_v1.npz"


def test_a_version_1_file_opens_whole_and_denoises():
    dictionary = read_dictionary(VERSION_1)
    assert (dictionary.size, dictionary.channels) == (8, 1)
    np.testing.assert_array_equal(dictionary.atoms, np.load(VERSION_1)["atoms"], strict=True)
    save_noisy("a.png")
    run("a.png", "--dictionary", VERSION_1)
    assert error(read(Path("a_denoised.png")), crop(side=48)) < 12


def test_a_saved_dictionary_gives_the_same_pixels_and_fits_only_its_channels():
    save_noisy("in/a.png", "chelsea")
    save_noisy("in/grey.png")
    run("in/a.png", "-o", "first.png", "--save-dictionary", "d.npz", "--patch-size", 6, "--atoms", 100)
    done = run("in", "-d", "out", "--dictionary", "d.npz", "--seed", 9, "--json", status=1)
    np.testing.assert_array_equal(read(Path("first.png")), read(Path("out/a_denoised.png")))
    assert [each["status"] for each in records(done)] == ["ok", "failed"]
    assert "grey.png: the dictionary is for 3 channel(s)" in complaints(done)[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "newer"),
        ({"format_version": None}, "no format version"),
        ({"patch_size": 7}, "shape"),
        ({"layout": "other"}, "layout"),
        ({"atoms": np.full((4, 64), np.nan)}, "finite"),
        ({"atoms": np.array([{}])}, "pickle"),
    ],
)
def test_a_wrong_file_is_named_for_what_it_is(change, words):
    np.savez(
        "d.npz",
        **{name: value for name, value in {**np.load(VERSION_1), **change}.items() if value is not None},
    )
    with pytest.raises(FileProblem, match=words):
        read_dictionary(Path("d.npz"))


def test_damage_never_gives_another_dictionary():
    whole, rng, expected = VERSION_1.read_bytes(), np.random.default_rng(0), read_dictionary(VERSION_1).atoms
    refused = 0
    for at in rng.integers(0, len(whole), 60):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            Path("d.npz").write_bytes(content)
            try:
                np.testing.assert_array_equal(read_dictionary(Path("d.npz")).atoms, expected)
            except FileProblem:
                refused += 1
    assert refused > 100
