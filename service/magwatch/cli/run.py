"""``magwatch run``."""

import asyncio
import logging
from pathlib import Path

import click

from magwatch.config import Config, load_config
from magwatch.runtime.logs import logging_to_stderr
from magwatch.runtime.service import serve, stop_on_signals
from magwatch_adapters.errors import InputError


@click.command("run")
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
def command(config_path: Path) -> None:
    """Run the service until SIGTERM or Ctrl-C.

    Alarms go to the broker of [mqtt], or else to standard output. Logs go to standard error.
    """
    with logging_to_stderr(logging.INFO):
        config = load_config(config_path)
        try:
            asyncio.run(_serve_until_signalled(config))
        except InputError as error:
            raise InputError(f"{config_path}: {error}") from None


async def _serve_until_signalled(config: Config) -> None:
    await serve(config, stop_on_signals())
