"""Booking several rooms at once: one list for each room, with no case on two.

`assignment` turns the user's cases and timetable into a `problem`, and `search` solves that with the other modules.
"Several rooms" in docs/theory/booking.md proves the bound.
"""
