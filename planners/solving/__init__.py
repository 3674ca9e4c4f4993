"""Bounds on one model whose probabilities are taken as true."""
