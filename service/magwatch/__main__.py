"""``python -m magwatch``."""

from magwatch.cli import main

main()
