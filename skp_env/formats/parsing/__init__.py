"""What all readers share: their options and limits, and the reading of text, numbers and durations."""
