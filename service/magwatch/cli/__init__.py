"""The ``magwatch`` command. Each subcommand is the ``command`` of the module with its name."""

from importlib import import_module

import click
from threadpoolctl import threadpool_limits

from magwatch_adapters.errors import InputError

COMMANDS = (
    "demo",
    "run",
    "replay",
    "check",
    "alarms",
    "simulate",
    "calibrate",
    "evaluate",
    "bench",
    "schema",
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Imports a subcommand only when it is used, so that the service never loads the lab."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="magwatch")
def main() -> None:
    """Find magnetic objects in magnetometer data."""
    # The matrices are small: BLAS threads would only spin on the other cores.
    threadpool_limits(1)
