"""``magwatch`` as a child process, and what Linux says it has used."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from magwatch.lab.bench.results import BenchError

T = TypeVar("T")

MAGWATCH = (sys.executable, "-m", "magwatch")
PATIENCE_S = 180.0
_POLL_S = 0.02


class Child:
    """A running process. Its standard output and error go to ``log``."""

    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self.pid, self.log = process.pid, log
        self._process = process

    def memory_mb(self, field: str = "VmRSS") -> float:
        """Resident memory, or with ``VmHWM`` its peak; 0 once the process has ended."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return sum(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def cpu_s(self) -> float:
        """User and system time of all its threads."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def finish(self) -> tuple[float, float]:
        """Waits for a clean exit, and returns the CPU seconds and the peak memory in MB."""
        # The peak that wait4 reports is never below the parent's own, so /proc is watched instead.
        peak_mb = 0.0
        while not os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            peak_mb = max(peak_mb, self.memory_mb("VmHWM"))
            time.sleep(_POLL_S)
        cpu_s = self.cpu_s()
        if self._process.wait():
            raise self._failure(f"ended with status {self._process.returncode}")
        return cpu_s, peak_mb

    def wait_for(self, condition: Callable[[], T | None], what: str) -> T:
        """The first true value of ``condition()``."""
        deadline_s = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            if self._process.poll() is not None or time.monotonic() > deadline_s:
                raise self._failure(f"did not {what}")
            time.sleep(_POLL_S)
        return value

    def _failure(self, what: str) -> BenchError:
        last_lines = self.log.read_text(errors="replace").splitlines()[-5:]
        return BenchError("\n".join([f"the {self.log.stem} {what}", *last_lines]))


def spent(command: Sequence[object], log: Path) -> tuple[float, float]:
    """Runs a command to its end, and returns its CPU seconds and its peak memory in MB."""
    with running(command, log) as child:
        return child.finish()


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder for the files of one measurement."""
    with TemporaryDirectory(prefix="magwatch-bench-") as name:
        yield Path(name)


@contextmanager
def running(command: Sequence[object], log: Path) -> Iterator[Child]:
    """The name of ``log`` says what the process is, in errors."""
    if sys.platform != "linux":
        raise BenchError("measuring a process needs Linux; only the core's rows run elsewhere")
    with log.open("wb") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    try:
        yield Child(process, log)
    finally:
        process.kill()
        process.wait()
