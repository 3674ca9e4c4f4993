"""Released import paths. Each module forwards its names from the folder that now holds them."""
