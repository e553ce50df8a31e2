"""Layouts with optional fields, as they arrive on a serial port."""

import pytest

from tests.support import exports
from tests.support.feeds import reading
from tests.support.terminal import Terminal

IMU = ["a-10.05b4.12c998.70", "i0.10j-0.22k0.03", "x1.5y-2z3t29.50"]
QTFM = "".join(
    f"!{f:.3f}_X20000.000=@{row:03}>{100 * row}s102v045{IMU[row % 3]}\r\n"
    for row, f in enumerate(exports.FIELD)
)


@pytest.mark.parametrize(
    ("name", "text", "more"), [("qtfm2", QTFM, "bx"), ("csv", exports.sealink(), "agl")], ids=len
)
async def test_every_record_arrives(name, text, more, tmp_path):
    with Terminal(tmp_path / "tty") as terminal:
        source = {"type": "serial", "port": str(terminal.path), "format": name}
        async with reading(source, rate_hz=10) as reader:
            await reader.connected()
            terminal.write("".join(text.splitlines(keepends=True)[:34]).encode())
            samples = await reader.at_least(30)
    assert samples.columns["f"][:30].tolist() == exports.FIELD[:30].tolist()
    assert samples.columns[more][0] > 0
    assert not samples.rejected
