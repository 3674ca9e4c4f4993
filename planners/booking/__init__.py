"""Booked lists: items that are chosen in advance, and will all be done however long they take.

`book` is the entry point for users. It calls `solver.best_list`, which other searches can call with their own rewards.
docs/theory/booking.md explains each step.
"""

from planners.booking.booked_list import Booking, book
from planners.booking.rooms.assignment import Assignment, BookedRoom
from planners.booking.sheets.writing import write_sheet
from planners.booking.starts import Start

__all__ = ["Assignment", "BookedRoom", "Booking", "Start", "book", "write_sheet"]
