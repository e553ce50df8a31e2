import json
import logging
import os

from magwatch.runtime import logs


def record(message="port lost", line=1, **fields):
    return logging.makeLogRecord({"msg": message, "lineno": line, "levelname": "ERROR", **fields})


def test_flood_is_limited_and_its_size_told_later(monkeypatch):
    monkeypatch.setattr(logs, "monotonic", lambda: 0)
    limit = logs.RateLimit()
    assert sum(limit.filter(record(f"line {n} is bad")) for n in range(1000)) == 10
    assert limit.filter(record(line=2))
    assert limit.filter(record(sensor="wing"))
    monkeypatch.setattr(logs, "monotonic", lambda: 61)
    assert limit.filter(later := record())
    assert later.suppressed == 990


def test_text_from_a_wire_stays_on_one_harmless_line():
    hostile = record('a\n"b"\x1b[2J', sensor="tail")
    line = logs.JsonFormatter().format(hostile)
    assert json.loads(line).items() >= {"message": hostile.msg, "sensor": "tail"}.items()
    assert line.isprintable()
    assert logs.TextFormatter().format(hostile).isprintable()


def test_log_that_nobody_reads_does_not_block():
    reading, writing = os.pipe()
    with open(writing, "w") as stream, open(reading) as reader:  # noqa: PTH123
        handler = logs.BackgroundHandler(stream)
        flood = [record("x" * 200) for _ in range(5000)]
        for each in flood:
            handler.handle(each)
        assert max(getattr(each, "suppressed", 0) for each in flood) > 100
        reader.close()
        handler.close()
