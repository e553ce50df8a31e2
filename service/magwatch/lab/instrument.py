"""Plays samples as an instrument would: as lines of text, at their own pace, on a socket."""

import json
import math
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Literal

import numpy as np

from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Floats, Samples

LineFormat = Literal["csv", "json", "g882"]

_TICK_S = 0.02
_SLOWEST_CLIENT_S = 5.0
_G882_SIGNAL_LEVEL = 1200


def encode(blocks: Iterable[Samples], line_format: LineFormat) -> Iterator[str]:
    """The text of each block. For CSV, the header comes first and alone."""
    header: list[str] = []
    for block in filter(len, blocks):
        if line_format == "g882":
            totals = np.nan_to_num(block.column("f")).tolist()
            yield "".join(f"${total:10.3f},{_G882_SIGNAL_LEVEL}\r\n" for total in totals)
        elif line_format == "json":
            names = list(block.columns)
            records = (zip(names, row, strict=True) for row in _rows(block, names))
            known = ({name: x for name, x in record if math.isfinite(x)} for record in records)
            yield "".join(json.dumps(record) + "\n" for record in known)
        else:
            if not header:
                header = list(block.columns)
                yield ",".join(header) + "\n"
            if late := sorted(block.columns.keys() - header):
                raise InputError(f"{', '.join(late)} came after the CSV header: use --format json")
            lines = (",".join(map(repr, row)) + "\n" for row in _rows(block, header))
            yield "".join(lines).replace("nan", "")


def _rows(block: Samples, names: list[str]) -> Iterator[tuple[float, ...]]:
    return zip(*(_rounded(name, block.column(name)) for name in names), strict=True)


def _rounded(name: str, values: Floats) -> list[float]:
    # Gradients are in nT/m and may be a millionth of a field; a degree of latitude is 111 km.
    decimals = 12 if name.startswith("g") else 8 if name in ("lat", "lon") else 6
    return list(np.round(values, decimals).tolist())


def paced(blocks: Iterable[Samples], pace: float) -> Iterator[Samples]:
    """The same rows, each once its time has come, at ``pace`` times real time."""
    first_s, began = None, time.monotonic()
    for block in filter(len, blocks):
        stamps = np.fmax.accumulate(np.nan_to_num(block.column("time")))
        first_s = stamps[0] if first_s is None else first_s
        due, sent = began + (stamps - first_s) / pace, 0
        while sent < len(block):
            if (wait_s := due[sent] - time.monotonic()) > 0:
                time.sleep(max(wait_s, _TICK_S))
            ready = int(np.searchsorted(due, time.monotonic(), side="right"))
            yield block[sent:ready]
            sent = ready


def serve(
    texts: Iterator[str], port: int, *, has_header: bool, on_listening: Callable[[int], None]
) -> None:
    """Send the text to every client of a loopback port, starting when the first connects.

    Later clients join in mid-stream, after the header. One that stops reading is dropped.
    """
    try:
        server = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"cannot listen on 127.0.0.1:{port}: {error.strerror}") from None
    clients: list[socket.socket] = []
    with server:
        on_listening(server.getsockname()[1])
        arrivals = [server.accept()[0]]
        server.setblocking(False)
        header = next(texts, "") if has_header else ""
        try:
            for text in texts:
                with suppress(BlockingIOError, ConnectionError):
                    arrivals.append(server.accept()[0])
                clients += [client for client in arrivals if _send(client, header)]
                clients, arrivals = [client for client in clients if _send(client, text)], []
        finally:
            for client in clients + arrivals:
                client.close()


def _send(client: socket.socket, text: str) -> bool:
    try:
        client.settimeout(_SLOWEST_CLIENT_S)
        client.sendall(text.encode())
    except OSError:
        client.close()
        return False
    return True
