"""The `skp` command. Each command imports what it needs when it runs, so that the quick ones start quickly."""

from planners.cli.app import main as main
