"""A released import path for names that live in `planners.booking`."""

from planners.booking import Booking, Start, book

__all__ = ["Booking", "Start", "book"]
