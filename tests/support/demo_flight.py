"""A running ``magwatch demo``, for tests that look at it from outside."""

import os
import re
import signal
import subprocess
import sys
from contextlib import asynccontextmanager, suppress

from tests.support.waiting import until


@asynccontextmanager
async def flying_demo(folder):
    """Yields the process and the console's address."""
    output = folder / "demo.log"
    with output.open("wb") as log:
        process = subprocess.Popen(  # noqa: ASYNC220
            [sys.executable, "-m", "magwatch", "demo", "--port", "0"],
            stdout=log,
            stderr=log,
            env=os.environ | {"TMPDIR": str(folder)},
            start_new_session=True,
        )

    def address():
        assert process.poll() is None, output.read_text()
        return re.search(r"Console: (\S+)\n", output.read_text())

    try:
        yield process, (await until(address, timeout_s=60))[1]
    finally:
        # The whole group, which holds the demo's broker too.
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
