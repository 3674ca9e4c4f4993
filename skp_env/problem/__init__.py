"""The problem itself: items, instances, the table in ticks, and the rules."""
