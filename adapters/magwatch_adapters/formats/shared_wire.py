"""Navigation that shares a wire with the magnetometer."""

import re
from itertools import groupby

import numpy as np

from magwatch_adapters.formats.framing import MAX_LINE_BYTES
from magwatch_adapters.formats.lines import LOGGER_STAMP, LineParser
from magwatch_adapters.formats.nmea import SENTENCE_START, TAG_BLOCK, NmeaReader
from magwatch_adapters.formats.parser import MALFORMED, Parser, Record
from magwatch_adapters.samples import NAVIGATION, Samples

_SENTENCE_LINE = re.compile(rb"(?:%b)?(?:%b)?%b" % (LOGGER_STAMP, TAG_BLOCK, SENTENCE_START))
_LINE_END = re.compile(rb"[\r\n]")
_CLOCKS = {"time": "fix_time", "time_of_day": "fix_time_of_day"}
_ANY_SENTENCE = re.compile(SENTENCE_START)


class SharedWireParser:
    """Takes NMEA sentences out of a text stream, and puts what they say on the next sample.

    With ``clock``, that includes their time, as ``fix_time`` or ``fix_time_of_day``.
    """

    def __init__(self, instrument: Parser, sentences: NmeaReader, *, clock: bool = False) -> None:
        self._names = {name: name for name in NAVIGATION} | (_CLOCKS if clock else {})
        self._instrument = instrument
        self._sentences = LineParser(sentences)
        self._partial = b""
        self._passing_long_line = False
        self._skipping = False
        self._news: Record = {}

    @property
    def senders(self) -> str | None:
        return self._sentences.senders

    def feed(self, data: bytes) -> Samples:
        text = self._partial + data
        if self._skipping:
            ending = _LINE_END.search(text)
            text, self._skipping = (text[ending.start() :], False) if ending else (b"", True)
        end = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
        continued = self._passing_long_line
        # Too long for a sentence: whether it is too long altogether is the instrument's business.
        self._passing_long_line = len(text) - end > MAX_LINE_BYTES or (continued and not end)
        if self._passing_long_line:
            end = len(text)
        text, self._partial = text[:end], text[end:]
        if not carries_sentences(text):
            return self._with_news(self._instrument.feed(text)) if text else Samples()

        blocks = []
        for is_sentence, run in groupby(text.splitlines(keepends=True), _is_sentence):
            if is_sentence:
                blocks.append(self._note(self._sentences.feed(b"".join(run))))
            else:
                blocks.append(self._with_news(self._instrument.feed(b"".join(run))))
        return Samples.concatenate(blocks)

    def finish(self) -> Samples:
        return Samples.concatenate([self.feed(b"\n"), self._with_news(self._instrument.finish())])

    def skip_line(self) -> None:
        self._skipping = True

    def interrupt(self) -> Samples:
        """Refuses the unfinished line."""
        partial, self._partial = self._partial, b""
        return Samples(rejected={MALFORMED: 1} if partial else {})

    def _note(self, fixes: Samples) -> Samples:
        for name in fixes.columns.keys() & self._names:
            column = fixes.columns[name]
            self._news[self._names[name]] = column[np.isfinite(column)][-1]
        return Samples(rejected=fixes.rejected)

    def _with_news(self, samples: Samples) -> Samples:
        if not (self._news and len(samples)):
            return samples
        columns = dict(samples.columns)
        for name, value in self._news.items():
            columns[name] = np.r_[value, samples.column(name)[1:]]
        self._news = {}
        return Samples(columns, samples.rejected)


def carries_sentences(text: bytes) -> bool:
    # The search for one byte is many times faster than the pattern's.
    return (b"$" in text or b"!" in text) and _ANY_SENTENCE.search(text) is not None


def _is_sentence(line: bytes) -> bool:
    return len(line) <= MAX_LINE_BYTES and _SENTENCE_LINE.match(line) is not None
