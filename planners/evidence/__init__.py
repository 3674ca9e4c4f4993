"""Draws, and the bounds that they prove. Nothing here decides what to draw."""
