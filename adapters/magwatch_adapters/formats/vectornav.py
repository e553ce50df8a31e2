"""VectorNav VN-100 ASCII messages: YMR and MAG, streamed or polled."""

import re
from binascii import crc_hqx

from magwatch_adapters.formats.lines import find
from magwatch_adapters.formats.nmea import xor_checksum
from magwatch_adapters.formats.parser import CHECKSUM, Record, RefusedError
from magwatch_adapters.samples import TRIAXIAL
from magwatch_adapters.units import NANOTESLA_PER

_MESSAGE = re.compile(rb"\$(VN(RRG,\d+|[A-Z]{3}),?([^$*]*))\*((?:[\dA-Fa-f]{2}){1,2}) *$")
_WITH_ATTITUDE = ("yaw", "pitch", "roll", *TRIAXIAL)
_COLUMNS = {
    b"YMR": _WITH_ATTITUDE,
    b"RRG,27": _WITH_ATTITUDE,
    b"MAG": TRIAXIAL,
    b"RRG,17": TRIAXIAL,
}


def read_vn100(line: bytes) -> Record | None:
    body, kind, values, check = find(_MESSAGE, line).groups()
    if int(check, 16) != (xor_checksum(body) if len(check) == 2 else crc_hqx(body, 0)):
        raise RefusedError(CHECKSUM)
    if kind == b"ERR":
        raise RefusedError("instrument_error")
    if kind not in _COLUMNS:
        return None
    names = _COLUMNS[kind]
    record = dict(zip(names, map(float, values.split(b",")[: len(names)]), strict=True))
    return record | {axis: record[axis] * NANOTESLA_PER["gauss"] for axis in TRIAXIAL}
