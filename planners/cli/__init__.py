"""The `skp` command. Each command imports what it needs when it runs, so that the quick ones start quickly."""

import io
import os
import sys


def main() -> None:
    from planners.cli.app import app

    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="skp")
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
