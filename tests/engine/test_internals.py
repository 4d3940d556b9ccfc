import sys

import pytest
from support import listing, run, save_noisy


@pytest.mark.parametrize(
    ("removal", "name"),
    [
        ("del compiler.CompileResult._rebuild", "CompileResult._rebuild"),
        ("del codegen.CPUCodeLibrary._optimize_functions", "_optimize_functions"),
        ("dispatcher.Dispatcher._cache = property(lambda self: self.gone, lambda self, cache: None)", "_cache"),
    ],
)
def test_a_numba_without_a_part_that_we_use_gets_one_line(removal, name):
    save_noisy("a.png", side=16)
    program = f"from numba.core import codegen, compiler, dispatcher; {removal}; "
    program += "from gdl_denoise.cli.denoise import main; main()"
    (line,) = run("a.png", command=[sys.executable, "-c", program], status=1).stderr.splitlines()
    assert line.startswith("error: numba ") and name in line
    assert listing() == ["a.png"]
