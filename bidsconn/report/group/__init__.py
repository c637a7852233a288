"""The group's page."""

from bidsconn.report.group.page import write_group_report

__all__ = ["write_group_report"]
