"""HTML pages that need no network and run no script."""

from ropf.report.result_page import write_report

__all__ = ["write_report"]
