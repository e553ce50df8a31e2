"""The operator's console: a page, and the recent history that it shows."""

from magwatch.runtime.console.server import Console

__all__ = ["Console"]
