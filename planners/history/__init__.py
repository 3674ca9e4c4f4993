"""What a log says of a plan: cross-validation, certificates and backtests."""
