"""The ``magwatch`` command. Each subcommand is the ``command`` of the module with its name."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType

from magwatch.cli._interrupts import ending_quietly
from magwatch_adapters.errors import InputError

with ending_quietly():
    import click

COMMANDS = {
    "demo": "Sail a simulated survey through the live service.",
    "run": "Run the service until SIGTERM or Ctrl-C.",
    "replay": "Search a recording with the detector that the service uses.",
    "check": "Validate a config, and optionally listen to its sources.",
    "alarms": "List or export the journalled alarms.",
    "contacts": "List or export the journalled contacts.",
    "report": "Write the stored survey as one HTML file.",
    "simulate": "Write or stream a recording with known targets.",
    "calibrate": "Fit compensation for the platform's own field.",
    "evaluate": "Measure detection performance.",
    "bench": "Measure speed, memory and latency on this machine.",
    "schema": "Print the JSON Schema of the config or of a message.",
}


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Imports a subcommand only to run it: help is quick, and the service never loads the lab."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # The matrices are small, so BLAS threads would only spin on the other cores. The variable
        # reaches a library that is loaded later, which the limit set in main does not.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        name = f"{__name__}.{cmd_name}"
        command: click.Command = (sys.modules.get(name) or _load(name)).command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from error


def _load(name: str) -> ModuleType:
    """What an import makes lives until the exit, so the collector need never look through it."""
    gc.disable()
    try:
        with ending_quietly():
            return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="magwatch")
def main() -> None:
    """Find magnetic objects in magnetometer data."""
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
