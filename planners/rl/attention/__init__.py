"""An agent whose items attend to each other. It trains on many instances, and plays others that it has never seen."""
