"""The former path of `projection`, until `planners.bracket` imports from that."""

from planners.evidence.projection import PooledProjection as Outlook

__all__ = ["Outlook"]
