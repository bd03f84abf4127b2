"""Where a benchmark keeps its files."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def folder_with_key(flowseal: str | Path) -> Iterator[None]:
    """Works in a new folder, with a new key. `flowseal` must be an absolute path."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["FLOWSEAL_KEY"] = f"{folder}/key"
        subprocess.run([flowseal, "keygen"], check=True, capture_output=True)
        yield
