"""The verdict on a cohort's links: which directions survive delay, gain and noise."""

from bidsconn.models.direction.grading import verdict

__all__ = ["verdict"]
