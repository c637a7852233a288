"""The group's page, its figures for a paper, and its answer in plain text."""

from bidsconn.report.group.page import write_group_report
from bidsconn.report.group.paper import write_figures
from bidsconn.report.group.summary import read_answer

__all__ = ["read_answer", "write_figures", "write_group_report"]
