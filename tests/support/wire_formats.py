"""Streams in every instrument format, written from the layouts and not with the parsers."""

import json
import struct
from dataclasses import dataclass, field

import numpy as np

from magwatch_adapters.formats.registry import create_parser
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.samples import Samples

FRAMES = 40


def parse(data, format, **settings):
    """``data`` is bytes, or a list of pieces to feed one by one."""
    parser = create_parser(FormatSettings(format=format, **settings))
    pieces = [data] if isinstance(data, bytes) else data
    return Samples.concatenate([*map(parser.feed, pieces), parser.finish()])


def assert_same_rows(actual, expected):
    assert len(actual) == len(expected)
    for name in {*actual.columns, *expected.columns}:
        np.testing.assert_array_equal(actual.column(name), expected.column(name), err_msg=name)


def sentence(body):
    checksum = np.bitwise_xor.reduce(list(body.encode()))
    return f"${body}*{checksum:02X}\r\n".encode()


def g882_line(field_nt):
    return f"${field_nt:10.3f},1249\r\n".encode()


def mavlink_frame(message_id, extra, payload, *, version=2, system=1, signed=False):
    if version == 2:
        payload = payload.rstrip(b"\0") or b"\0"
        head = struct.pack("<7BHB", 0xFD, len(payload), signed, 0, 0, system, 1, message_id, 0)
    else:
        head = struct.pack("<6B", 0xFE, len(payload), 0, system, 1, message_id)
    crc = 0xFFFF
    for byte in head[1:] + payload + bytes([extra]):
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8408 * (crc & 1)
    return head + payload + struct.pack("<H", crc) + bytes(13 * signed)


def scaled_imu(boot_ms, mgauss, **options):
    return mavlink_frame(26, 170, struct.pack("<I9h", boot_ms, *[0] * 6, *mgauss), **options)


def _packed(value, excess):
    digits = bytes.fromhex(f"{round(value * 1000):08d}24241249")
    return b"$" + bytes(byte + excess for byte in digits) + b"*"


@dataclass
class Instrument:
    """``frame(row, value)`` writes a value of ``column``, which is a multiple of ``step_nt``."""

    column: str
    step_nt: float
    frame: object
    header: bytes = b""
    settings: dict = field(default_factory=dict)

    @property
    def values(self):
        return (round(22_300 / self.step_nt) + np.arange(FRAMES)) * self.step_nt

    @property
    def frames(self):
        frames = [self.frame(row, value) for row, value in enumerate(self.values.tolist())]
        return [frame.encode() if isinstance(frame, str) else frame for frame in frames]

    @property
    def stream(self):
        return self.header + b"".join(self.frames)


INSTRUMENTS = {
    "csv": Instrument("f", 0.25, lambda i, f: f"{1.7e9 + i},{f}\n", header=b"time,f\n"),
    "json": Instrument("f", 0.25, lambda i, f: json.dumps({"time": 1.7e9 + i, "f": f}) + "\n"),
    "pattern": Instrument(
        "f", 0.25, lambda i, f: f"B={f};\r\n", settings={"pattern": r"B=(?P<f>[\d.]+);"}
    ),
    "g882": Instrument("f", 0.125, lambda i, f: g882_line(f)),
    "g882-bcd": Instrument("f", 0.012, lambda i, f: _packed(f, 0)),
    "g882-excess3": Instrument("f", 0.012, lambda i, f: _packed(f, 0x33)),
    "seaspy": Instrument(
        "f", 0.125, lambda i, f: f"*26.134/10:15:{i:04.1f} F:{f:010.3f} S:135 L0 0500ms Q:99\r\n"
    ),
    "gsm19": Instrument("f", 0.25, lambda i, f: f"1150{i:04.1f}  {f:.2f} 99\r\n"),
    "gsm90": Instrument("f", 0.25, lambda i, f: f"04-22-2015 1422{i:02d}  {f:.2f} 99\r\n"),
    "qtfm1": Instrument("f", 0.25, lambda i, f: f"!{round(f * 6009.342147)}@99\r\n"),
    "qtfm2": Instrument("f", 0.25, lambda i, f: f"!{f:.3f}_@{2 * i:03d}>{4 * i}s139\r\n"),
    "hmr2300": Instrument(
        "bx", 20 / 3, lambda i, b: f" {round(b * 0.15):06,d}  -00,225   06,750  \r"
    ),
    # The first byte of every frame is a CR, as is the last.
    "hmr2300-binary": Instrument(
        "bx", 20 / 3, lambda i, b: struct.pack(">3hB", round(b * 0.15), -225, 6750 + i % 3, 13)
    ),
    "vn100": Instrument("bx", 10, lambda i, b: sentence(f"VNMAG,{b / 1e5:+08.4f},-00.2,+00.5")),
    "rm3100": Instrument(
        "bx",
        0.25,
        lambda i, b: f'{{ "ts":"03 May 2020 23:56:{i:02d}", "x":{b / 1e3}, "y":1, "z":49 }}\n',
    ),
    "mavlink": Instrument("bx", 100, lambda i, b: scaled_imu(20 * i, (round(b / 100), -15, 450))),
    "iaga2002": Instrument(
        "f",
        0.25,
        lambda i, f: f"2020-01-01 00:00:{i:02d}.000 001  20826.85  -86.75  4687.62  {f:.2f}\n",
        header=b"DATE       TIME         DOY     BOUX      BOUY      BOUZ      BOUF   |\n",
    ),
    "martas": Instrument(
        "f",
        0.25,
        lambda i, f: f"2025,5,14,9,21,{i},0,{round(f * 1000)}\n",
        header=b"# MagPyBin G823_1_0001 [f] [f] [nT] [1000] 6hLL 20\n",
    ),
}
