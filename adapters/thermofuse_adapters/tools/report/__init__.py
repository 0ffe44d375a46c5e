"""The page that `filter` and `replay` write with `--report`."""

from thermofuse_adapters.tools.report.report import Report

__all__ = ["Report"]
