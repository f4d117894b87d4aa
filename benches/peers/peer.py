"""What every peer has: a scratch folder, a plain environment, and something to stop."""

import contextlib
import os
import shutil
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path
from types import TracebackType
from typing import Self

from measure import MeasurementError, Round, output_of

# Nothing else is inherited, so that no KRB5* or PG* variable of the caller's reaches a peer.
ENVIRONMENT = {"PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin", "LC_ALL": "C"}
IS_ROOT = os.geteuid() == 0
SMALL_FILE_BYTES = 1024


class Peer(ABC):
    """A context manager: the peer can be measured inside the block, and is gone after it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.environment = dict(ENVIRONMENT)

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as cleanup:
            self._start(cleanup)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._cleanup.__exit__(kind, error, traceback)

    @abstractmethod
    def version(self) -> str:
        """The name and version of the installed program."""

    @abstractmethod
    def _start(self, cleanup: contextlib.ExitStack) -> None: ...

    def _run(self, *argv: str | Path) -> str:
        return output_of(argv, cwd=self.folder, env=self.environment)


def server_cpu_us(measured: Round) -> float:
    """The CPU of the one watched process, for each operation."""
    (spent,) = measured.cpu_seconds
    return spent / measured.operations * 1e6


def write_small_file(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(os.urandom(SMALL_FILE_BYTES))
    return path


def package_version(package: str) -> str:
    """The upstream version of a Debian package."""
    return output_of(["dpkg-query", "--show", "--showformat=${source:Upstream-Version}", package])


def as_user(user: str) -> list[str]:
    """What goes before a command for root to run it as that user, in the same process."""
    return ["setpriv", "--reuid", user, "--regid", user, "--clear-groups"] if IS_ROOT else []


def hand_over(folder: Path, user: str) -> None:
    """Gives a folder to the user that a server becomes because it refuses to run as root."""
    if not IS_ROOT:
        return
    for path in (folder, *folder.rglob("*")):
        shutil.chown(path, user, user)
    if subprocess.run([*as_user(user), "test", "-w", folder], check=False).returncode != 0:
        raise MeasurementError(f"{user} cannot reach {folder}: chmod o+x the folders above it")
