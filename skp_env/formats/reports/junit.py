"""One JUnit XML report. It is read as a stream, and no entity is ever declared or fetched."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from skp_env.base.errors import InputError, quoted
from skp_env.formats.parsing import limits, text

_ROOTS = "testsuites", "testsuite"
_NOT_RUN = {"notrun", "skipped", "disabled", "suppressed"}
"""What GoogleTest and CTest put in `status` or `result`, with or without a `skipped` element."""

_START = re.compile(r"\s*+<(?:\?xml|!--|!DOCTYPE|[A-Za-z_][\w.:-]*+(?:\s++[\w.:-]++\s*+=|\s*+/?>\s*+(?:<|\Z)))")
_DECLARED = re.compile(rb"""\s*+<\?xml[^>]{0,100}?encoding\s*=\s*["'](?!(?i:utf))([\w.-]{1,40})["']""")
_FORBIDDEN = re.compile(
    "[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0*(?:[0-8]|1[124-9]|2[0-9]|3[01]);|&#x0*(?:[0-8bcef]|1[0-9a-f]);",
    re.IGNORECASE,
)
"""Control characters, which XML forbids and which the coloured output of tests brings along."""


class OtherXmlError(InputError):
    """The XML is of another kind, as a coverage report is."""


@dataclass
class Report:
    """The tests that ran, as three lists with an entry for each; and how many did not."""

    names: list[str] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    failures: list[float] = field(default_factory=list)
    skipped: int = 0


def looks_like_xml(content: str) -> bool:
    return bool(_START.match(content, 0, 10_000))


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """As any text, but heeding an encoding that XML declares. UTF-8 is often claimed in error, and so is detected."""
    declared = _DECLARED.match(data, 0, 1000)
    return text.decode(data, encoding or (declared[1].decode() if declared else None), notes)


def parse(content: str) -> Report:
    # The declaration must come first, and lines keep their numbers if the space goes behind it.
    bare = content.lstrip()
    if len(bare) < len(content):
        content = bare.replace(">", ">" + "\n" * content.count("\n", 0, len(content) - len(bare)), 1)
    try:
        try:
            return _parse(content)
        except expat.ExpatError:
            return _parse(_FORBIDDEN.sub("", re.sub(r"(?:\x1b|&#27;|&#x1[bB];)\[[0-9;]*m", "", content)))
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        early = "; was it cut short?" if cause.startswith(("no element", "unclosed")) else ""
        raise InputError(f"line {error.lineno} is not well-formed XML: {cause}{early}") from None


def _parse(content: str) -> Report:
    report = Report()
    names, times, failures = report.names, report.times, report.failures
    skipped: set[int] = set()
    depth, case_depth, deepest = 1, 0, limits.MOST_XML_NESTING

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, case_depth
        depth += 1
        if depth > deepest:
            limits.within(depth, deepest, "levels of nesting")
        if tag == "testcase":
            get = attributes.get
            name, group, case_depth = get("name", ""), get("classname"), depth
            if "status" in attributes and (attributes["status"] in _NOT_RUN or get("result") in _NOT_RUN):
                skipped.add(len(names))
            names.append(f"{group}::{name}" if group and name else name)
            times.append(get("time", ""))
            failures.append(0.0)
        elif depth != case_depth + 1:
            case_depth *= depth > case_depth
        elif tag in ("failure", "error"):
            failures[-1] = 1.0
        elif tag == "skipped":
            skipped.add(len(names) - 1)

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def root(tag: str, _: dict[str, str]) -> None:
        _check_root(tag)
        parser.StartElementHandler = start

    def doctype(tag: str, *_: object) -> None:
        _check_root(tag)
        raise InputError("it has a DOCTYPE, which could declare entities; a JUnit report needs none, so remove it")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = root, end, doctype
    parser.Parse(content, True)
    # A test that was skipped and then broke in its teardown still has an error.
    skipped = {k for k in skipped if not failures[k]}
    if not skipped:
        return report
    ran = [k for k in range(len(names)) if k not in skipped]
    return Report([names[k] for k in ran], [times[k] for k in ran], [failures[k] for k in ran], len(skipped))


def _check_root(tag: str) -> None:
    if tag not in _ROOTS:
        raise OtherXmlError(
            f"it is XML, but no JUnit report: it starts with {quoted(tag)}, not 'testsuites' or 'testsuite'"
        )
