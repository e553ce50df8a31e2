"""Waiting on a condition, so that tests pass on a slow machine and end early on a fast one."""

import asyncio
import time


async def until(condition, timeout_s=30.0):
    """The first true value of ``condition()``."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s} s"
        await asyncio.sleep(0.005)
    return value
