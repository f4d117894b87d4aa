"""Starting processes on loopback, and measuring what a load costs them."""

import contextlib
import json
import os
import select
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

Command = Sequence[str | Path]
Environment = Mapping[str, str]

START_TIMEOUT_SECONDS = 60
STOP_TIMEOUT_SECONDS = 10


class MeasurementError(Exception):
    """Something went wrong that would make a figure meaningless."""


@dataclass(frozen=True)
class Round:
    """What happened between a generator's `ready` and its report."""

    operations: int
    seconds: float
    cpu_seconds: list[float]  # One for each watched process.
    generator_cpu_seconds: float
    extra: dict[str, float]


def drive(
    argv: Command,
    *,
    watch: Sequence[int],
    cwd: Path | None = None,
    env: Environment | None = None,
    timeout: float = 300,
) -> Round:
    """Runs a load generator, without billing its set-up to the watched processes.

    The generator sets up and warms up, prints `ready`, and waits for a line. It then runs its
    measured loop, prints one line of JSON with at least `operations` and `seconds`, waits for its
    input to close, and exits with 0.
    """
    deadline = time.monotonic() + timeout
    pipe = subprocess.PIPE
    with (
        tempfile.TemporaryFile() as stderr,
        subprocess.Popen(
            argv, cwd=cwd, env=env, stdin=pipe, stdout=pipe, stderr=stderr, bufsize=0
        ) as generator,
    ):
        try:
            return _measure_round(generator, watch, deadline)
        except (MeasurementError, OSError, ValueError, subprocess.TimeoutExpired) as error:
            _stop(generator)
            stderr.seek(0)
            said = stderr.read().decode(errors="replace")
            raise MeasurementError(f"{argv[0]}: {error}\n{said}") from error
        finally:
            _stop(generator)


def cpu_seconds(pid: int) -> float:
    """User and system time of a process, of every thread it ever had, and of live descendants."""
    total = _own_cpu_seconds(pid)
    for descendant in descendants(pid):
        with contextlib.suppress(OSError):  # It has ended since it was listed.
            total += _own_cpu_seconds(descendant)
    return total


def descendants(pid: int) -> set[int]:
    children: set[int] = set()
    # Linux lists each child under the thread that started it, and threads may end meanwhile.
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                children.update(map(int, (thread / "children").read_text().split()))
    return children.union(*map(descendants, children))


def peak_resident_mib(pid: int) -> float:
    return _status_mib(pid, "VmHWM")


def resident_mib(pid: int) -> float:
    return _status_mib(pid, "VmRSS")


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return int(listener.getsockname()[1])


def wait_for_port(port: int, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + START_TIMEOUT_SECONDS
    while time.monotonic() < deadline:
        if process.poll() is not None:
            raise MeasurementError(f"{process.args!r} ended with status {process.returncode}")
        try:
            socket.create_connection(("127.0.0.1", port), timeout=1).close()
            return
        except OSError:
            time.sleep(0.02)
    raise MeasurementError(f"{process.args!r} did not listen on port {port} in time")


@contextlib.contextmanager
def running(
    argv: Command, *, cwd: Path, env: Environment | None = None, log: Path
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a server until the block ends. An error in the block gains the end of its log."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            argv,
            cwd=cwd,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            # Apache signals its whole process group when it stops.
            start_new_session=True,
        )
    try:
        yield process
    except Exception as error:
        if last_lines := log.read_text(errors="replace").splitlines()[-10:]:
            error.add_note("\n  ".join([f"{log.name} ends with:", *last_lines]))
        raise
    finally:
        _stop(process)


def output_of(
    argv: Command, *, cwd: Path | None = None, env: Environment | None = None, timeout: float = 120
) -> str:
    """Runs a command that must succeed, and gives what it printed on either stream."""
    done = subprocess.run(
        argv,
        cwd=cwd,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
        check=False,
    )
    if done.returncode != 0:
        raise MeasurementError(f"{argv[0]} ended with status {done.returncode}\n{done.stdout}")
    return done.stdout.strip()


def _measure_round(
    generator: subprocess.Popen[bytes], watch: Sequence[int], deadline: float
) -> Round:
    assert generator.stdin and generator.stdout
    if (greeting := _read_line(generator.stdout.fileno(), deadline)) != "ready":
        raise MeasurementError(f"printed {greeting!r} instead of 'ready'")

    pids = [*watch, generator.pid]
    before = [cpu_seconds(pid) for pid in pids]
    generator.stdin.write(b"go\n")
    line = _read_line(generator.stdout.fileno(), deadline)
    spent = [cpu_seconds(pid) - start for pid, start in zip(pids, before, strict=True)]

    generator.stdin.close()
    if status := generator.wait(max(0, deadline - time.monotonic())):
        raise MeasurementError(f"ended with status {status}")
    report = json.loads(line)
    match report:
        case {"operations": int(operations), "seconds": int() | float() as seconds, **rest}:
            if operations <= 0 or seconds <= 0:
                raise MeasurementError(f"measured nothing: {line}")
            extra = {str(key): float(report[key]) for key in rest}
            return Round(operations, float(seconds), spent[:-1], spent[-1], extra)
    raise MeasurementError(f"reported no operations and seconds: {line}")


def _read_line(descriptor: int, deadline: float) -> str:
    line = b""
    while not line.endswith(b"\n"):
        remaining = deadline - time.monotonic()
        if remaining <= 0 or not select.select([descriptor], [], [], remaining)[0]:
            raise MeasurementError("ran out of time")
        if not (more := os.read(descriptor, 4096)):
            raise MeasurementError("ended before its report")
        line += more
    return line.decode().strip()


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _own_cpu_seconds(pid: int) -> float:
    # The id that clock_getcpuclockid(3) gives. /proc/PID/stat counts only in ticks of 10 ms.
    return time.clock_gettime((~pid << 3) | 2)


def _status_mib(pid: int, field: str) -> float:
    for line in Path(f"/proc/{pid}/status").read_text().splitlines():
        if line.startswith(f"{field}:"):
            return int(line.split()[1]) / 1024
    raise MeasurementError(f"process {pid} has no {field}: it has ended")
