"""A released import path for names that live in `planners.history.certify`."""

from planners.history.certify import Certificate, certify

__all__ = ["Certificate", "certify"]
