import shlex
import subprocess

import pytest


@pytest.fixture
def openssl(town):
    """Runs an openssl command line in the town's folder, and returns what it printed."""

    def run(line):
        done = subprocess.run(
            ["openssl", *shlex.split(line)],
            cwd=town.home,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        assert done.returncode == 0, f"{line}: {done.stderr}"
        return done.stdout

    return run
