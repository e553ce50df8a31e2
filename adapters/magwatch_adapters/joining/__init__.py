"""Joins sources by time: members of an array, navigation and a reference. No I/O and no clock."""

from magwatch_adapters.joining.recorded import with_navigation, with_reference

__all__ = ["with_navigation", "with_reference"]
