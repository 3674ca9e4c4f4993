"""What to tell a user whose log lacks a column: everything that is needed, as flags to copy."""

import shlex
from collections.abc import Sequence

from skp_env.base.errors import printable, quoted, suggestion
from skp_env.formats.common.options import Options
from skp_env.formats.log.header import Header, words
from skp_env.formats.log.records import some

# Best first. These only word the advice: no column is taken on a guess.
_LIKELY = {
    "item": "name exercise task test testcase activity job ride procedure operation title id",
    "size": "duration minutes seconds elapsed runtime min mins sec secs ms hours time wait weight length cost",
    "reward": "value points score profit calories kcal benefit gain priority revenue",
}
NO_REWARD = "name it with --reward-column, or count every item as 1 with --reward 1"
NO_CAPACITY = "--capacity: a number in the log's unit, or a duration such as 10m"


def missing_columns(header: Header, roles: Sequence[str], options: Options) -> str:
    lacks, flags, free = [], [], header.unused()
    for role in roles:
        if named := getattr(options, f"{role}_column"):
            lacks.append(f"There is no column {quoted(named)} for --{role}-column.{suggestion(named, header.names)}")
            continue
        lacks.append(
            f"There is no column {role!r}; "
            + (f"{NO_REWARD}." if role == "reward" else f"name it with --{role}-column.")
        )
        if likely := _likeliest(role, free):
            free.remove(likely)
            flags.append(f"--{role}-column {shlex.quote(printable(likely[:80]))}")
        elif role == "reward" and flags:
            flags.append("--reward 1")
    shown = some([quoted(name) for name in header.names if name], 20)
    sentences = [f"{header.place} holds {shown}.", *lacks]
    if len(header.names) == 1 or any(name[:1].isdigit() for name in header.names):
        sentences.append("A log starts with a header such as item,size,reward, divided by commas, semicolons or tabs.")
    elif flags:
        sentences.append(f"Perhaps: {' '.join(flags)}")
    if options.capacity is None:
        sentences.insert(1 + len(lacks), f"A log also needs {NO_CAPACITY}.")
    return " ".join(sentences)


def _likeliest(role: str, names: list[str]) -> str | None:
    spelt = {name: words(name) for name in names}
    hinted = (name for hint in (role, *_LIKELY[role].split()) for name in names if hint in spelt[name])
    return next(hinted, None) or next((name for name in names if suggestion(name, [role])), None)
