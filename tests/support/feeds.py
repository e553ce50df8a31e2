"""A sensor feed that is read in the background, for tests of live sources."""

import asyncio
from contextlib import asynccontextmanager

from magwatch_adapters.samples import Samples
from magwatch_adapters.sensor_feed import SensorFeed
from magwatch_adapters.settings import SensorSources
from tests.support.waiting import until


class Reader:
    def __init__(self, feed):
        self.feed = feed
        self.rows = 0
        self._blocks = []

    @property
    def samples(self):
        return Samples.concatenate(self._blocks)

    async def read(self):
        async for block in self.feed:
            self._blocks.append(block)
            self.rows += len(block)

    async def connected(self):
        await until(lambda: all(link.connected for link in self.feed.links))

    async def at_least(self, rows):
        await until(lambda: self.rows >= rows)
        return self.samples

    async def problem(self, words):
        await until(lambda: words in (self.feed.problem or ""))
        return self.feed.problem


def create_feed(source=None, *, rate_hz=None, broker=None, pool=None, **others):
    sources = SensorSources.model_validate({"source": source, **others})
    return SensorFeed(sources, rate_hz=rate_hz, broker=broker, pool=pool)


@asynccontextmanager
async def reading(source=None, **options):
    async with create_feed(source, **options) as feed:
        reader = Reader(feed)
        task = asyncio.create_task(reader.read())
        try:
            yield reader
        finally:
            if not task.cancel():
                task.result()
