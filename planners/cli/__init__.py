"""The `skp` command. Each command imports what it needs when it runs, so that the quick ones start quickly."""

import atexit
import gc
import os
import sys

from planners.cli.output.streams import lasting_streams


def main() -> None:
    from planners.cli.app import app

    # Python's last search for cycles takes half a second after a plan for 100,000 items, and frees nothing of use.
    atexit.register(gc.freeze)
    with lasting_streams():
        try:
            try:
                app(prog_name="skp")
            finally:
                sys.stdout.flush()
        except Exception as error:
            from skp_env.base.errors import InputError, printable

            if isinstance(error, OSError):
                message = f"{os.fsdecode(error.filename)}: {error.strerror}" if error.filename else str(error)
            elif isinstance(error, InputError | MemoryError):
                message = str(error) or "there is not enough memory"
            else:
                raise
            print("error: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
            sys.exit(2)
