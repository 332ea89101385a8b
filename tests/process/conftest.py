import os
import subprocess
import sys
from pathlib import Path

import pytest

# Only a hang takes this long, however busy the machine is.
PATIENCE = 300


@pytest.fixture
def python(tmp_path):
    """python(*arguments, **environment) runs a new interpreter in an empty folder."""

    def run(*arguments, check=True, **environment):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("OMP_", "LOKY_"))}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=inherited | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0 or not check, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def scripts():
    return Path(__file__).parent / "scripts"
