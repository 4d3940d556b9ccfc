"""The process that helps a first run to compile."""

import os
import subprocess
import sys
from pathlib import Path

from support import posix_only

# The helper inherits one more descriptor, which closes when it ends.
PARENT = """
import functools, os, signal, subprocess
from gdl_denoise.restore.rehearsal import rehearse_aside
subprocess.Popen = functools.partial(subprocess.Popen, pass_fds=[os.dup(1)])
rehearse_aside()
print("started", flush=True)
os.kill(os.getpid(), signal.SIGKILL)
"""


@posix_only
def test_it_ends_with_a_parent_that_is_killed():
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    done = subprocess.run([sys.executable, "-c", PARENT], env=environment, stdout=subprocess.PIPE, timeout=280)
    assert done.stdout == b"started\n" and not list(Path("cache").rglob("*.kernel"))
