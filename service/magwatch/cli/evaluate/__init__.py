"""``magwatch evaluate``: one subcommand for each experiment."""

# Importing a module adds its experiments to the group.
from magwatch.cli.evaluate import _crowded, _paper, _recorded, _simulated, _surveys  # noqa: F401
from magwatch.cli.evaluate._group import command

__all__ = ["command"]
