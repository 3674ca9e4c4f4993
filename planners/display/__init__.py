"""Instances and policies for people to look at."""
