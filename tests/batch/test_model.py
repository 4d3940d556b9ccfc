"""Random series of runs, edits and kills, held to two promises: nothing is lost, and nothing stale passes for fresh."""

import itertools
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
from support import QUICK, contents, in_process, invoke, listing, records, save_noisy, without_attributes

STEPS = 30
MERGE = ("--sequence", "--merge")
# The command, which is killed just before one of its renames. Windows ends a process as abruptly on any signal.
DOOMED = """
import itertools, os, runpy, sys

moment, has_attributes, count = int(sys.argv.pop(1)), sys.argv.pop(1) == "True", itertools.count()

def watch(event, arguments):
    if event in ("os.getxattr", "os.setxattr") and not has_attributes:
        raise OSError("no attributes")
    if event == "os.rename" and f"{os.sep}world{os.sep}" in os.path.abspath(arguments[1]) and next(count) == moment:
        os.kill(os.getpid(), 9)

sys.addaudithook(watch)
runpy.run_module("gdl_denoise", run_name="__main__")
"""
KILLED = -9 if os.name == "posix" else 9


class World:
    """Two folders of two shots each, with the same names. It knows what was made from what, without our records."""

    def __init__(self, seed, has_attributes):
        self.random, self.numbers = random.Random(seed), itertools.count()
        self.has_attributes, self.kills = has_attributes, 0
        self.folders, self.fresh, self.last = [Path("world/may"), Path("world/june")], {}, None
        # For the bytes of each result: which folder and shot it is of, and whether it is merged.
        self.results = {}
        for folder, name in itertools.product(self.folders, ("1.png", "2.png")):
            save_noisy(folder / name, side=24, variant=next(self.numbers))

    def fresh_results(self, folder, options):
        key = ((folder / "1.png").read_bytes(), (folder / "2.png").read_bytes(), options)
        if key not in self.fresh:
            out = f"fresh/{next(self.numbers)}"
            invoke(folder / "1.png", folder / "2.png", "-d", out, "--only-image", *options)
            self.fresh[key] = contents(out)
        return self.fresh[key]

    def draw_call(self):
        choice = self.random.choice
        options = (*choice([(), (), MERGE, ("--sequence",)]), *choice([(), (), ("--strength", 2)]))
        others = (*choice([(), ("-d", "world/out"), ("-d", "world/out")]), *choice([(), ("--only-image",)]))
        return self.random.randrange(2), options, (*others, *choice([(), *[("--skip-existing",)] * 2]))

    def call(self, index, options, others, start=in_process):
        folder, before = self.folders[index], contents("world")
        fresh, is_merged = self.fresh_results(folder, options), "--merge" in options
        self.results |= {content: (index, name, is_merged) for name, content in fresh.items()}
        done = start(folder, *options, *others, "--json")
        for record in records(done):
            result = Path(record["outputs"]["denoised"])
            assert result.read_bytes() == fresh[result.name], f"{result} is stale, and {record['status']}"
        replaceable = {(index, name, was_merged) for name in fresh for was_merged in (False, is_merged)}
        left = set(contents("world").values())
        for name, content in before.items():
            is_scrap = name.endswith(".partial") or b"gdl-denoise side picture" in content
            assert content in left or is_scrap or self.results.get(content) in replaceable, f"{name} is lost"
        return done

    def run(self):
        self.last = self.draw_call()
        self.call(*self.last)
        # The same again adds no file, and has nothing to do if it may skip.
        files, again = listing("world"), records(self.call(*self.last))
        assert listing("world") == files
        assert {each["status"] for each in again} == {"skipped" if "--skip-existing" in self.last[2] else "ok"}

    def run_the_last_again(self):
        self.call(*self.last or self.draw_call())

    def kill(self):
        moment = self.random.randrange(6)

        def start(*arguments):
            command = [sys.executable, "-c", DOOMED, moment, self.has_attributes, *QUICK, "--threads", 1, *arguments]
            done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=280)
            assert done.returncode in (0, KILLED), done.stderr
            self.kills += done.returncode == KILLED
            return done

        self.last = self.draw_call()
        self.call(*self.last, start)

    def edit_an_input(self):
        path = self.random.choice(self.folders) / self.random.choice(["1.png", "2.png"])
        save_noisy(path, side=24, variant=next(self.numbers))
        os.utime(path, (0, 0))

    def rename_a_folder(self):
        index = self.random.randrange(2)
        self.folders[index] = self.folders[index].rename(f"world/{next(self.numbers)}")

    def put_a_file_in_the_way(self):
        """Written in place, so that it inherits any attributes."""
        path = self.random.choice([*self.folders, Path("world/out")]) / f"{self.random.choice('12')}_denoised.png"
        save_noisy(path, side=8, variant=next(self.numbers))


@pytest.mark.parametrize("seed", range(6))
def test_no_series_of_steps_loses_a_file_or_leaves_a_stale_result(seed, monkeypatch):
    if seed % 2:
        without_attributes(monkeypatch)
    world = World(seed, has_attributes=not seed % 2)
    runs = [world.run, world.run_the_last_again]
    steps = [*runs, *runs, world.kill, world.edit_an_input, world.rename_a_folder, world.put_a_file_in_the_way]
    for step in world.random.choices(steps, k=STEPS):
        step()
    assert world.kills
