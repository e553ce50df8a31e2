"""``magwatch`` with stores so small that a few hours fill them.

At their real sizes the map, the contacts and the recent alarms go on filling for days or weeks,
and a leak could not be told from that. Each is set before the modules that use it are imported.
"""

from importlib import import_module

BOUNDS = [
    ("survey.atlas", "MOST_ROWS", 30_000),
    ("survey.register", "MOST_CONTACTS", 20),
    ("runtime.console.trail", "MAX_LEGS", 2000),
    ("runtime.console.history", "MAX_ALARMS", 20),
    ("runtime.console.history", "MAX_CONTACTS", 20),
    ("runtime.desk", "_MOST_ALARMS", 20),
    ("runtime.passes", "_MOST_PASSES", 20),
]

if __name__ == "__main__":
    for name, bound, size in BOUNDS:
        module = import_module(f"magwatch.{name}")
        assert getattr(module, bound) > size
        setattr(module, bound, size)
    import_module("magwatch.cli").main()
