"""A survey as one page to hand in, which needs no network and no script."""

from magwatch.report.document import Report

__all__ = ["Report"]
