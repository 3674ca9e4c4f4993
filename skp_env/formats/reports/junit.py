"""Parsing one JUnit XML report into its test cases. It is read as a stream, and no entity is declared or fetched."""

import re
from dataclasses import dataclass, field
from sys import intern
from xml.parsers import expat

from skp_env.base.errors import InputError, quoted
from skp_env.formats.parsing import limits, text

LEFT_OUT_MESSAGE = "skp: "
"""Our pytest plugin begins its reason with this when it skips a test for lack of time."""

_ROOTS = "testsuites", "testsuite"

_NOT_RUN = {"notrun", "skipped", "disabled", "suppressed"}
"""What GoogleTest and CTest put in `status` or `result`, with or without a `skipped` element."""

_RETRIES = {"rerunFailure", "rerunError", "flakyFailure", "flakyError"}
"""The elements in which Surefire records the further attempts of a test, each with its own time."""

_LEAST_SECONDS_OF_SUBTESTS = 0.005
"""A skipped test that took less than this is taken to have been skipped before it began."""

_START = re.compile(r"\s*+<(?:\?xml|!--|!DOCTYPE|[A-Za-z_][\w.:-]*+(?:\s++[\w.:-]++\s*+=|\s*+/?>\s*+(?:<|\Z)))")
_DECLARED = re.compile(rb"""\s*+<\?xml[^>]{0,100}?encoding\s*=\s*["'](?!(?i:utf))([\w.-]{1,40})["']""")
_FORBIDDEN = re.compile(
    "[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#0*(?:[0-8]|1[124-9]|2[0-9]|3[01]);|&#x0*(?:[0-8bcef]|1[0-9a-f]);",
    re.IGNORECASE,
)
"""This finds the control characters that XML forbids, and that the coloured output of tests brings along."""


class OtherXmlError(InputError):
    """The XML is of another kind, as a coverage report is."""


@dataclass
class SuiteElement:
    """One `testsuite` element, with its attributes as text and the number of its own test cases."""

    name: str
    time: str
    stated_tests: str
    cases: int = 0


@dataclass
class Report:
    """The test cases of one report, in its order. The first four lists have an entry for each case.

    Attributes:
        classes: The `classname` of each case, which may be empty.
        names: The `name` of each case.
        times: The `time` of each case, as it was written.
        suites: The innermost suite of each case.
        failed: The positions of the cases that have a failure or an error.
        skipped: The positions of the cases that did not run.
        left_out: The positions of those skipped cases for which our own plugin had no time.
        retries: The position and the time of each further attempt.
    """

    classes: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    times: list[str] = field(default_factory=list)
    suites: list[SuiteElement] = field(default_factory=list)
    failed: set[int] = field(default_factory=set)
    skipped: set[int] = field(default_factory=set)
    left_out: set[int] = field(default_factory=set)
    retries: list[tuple[int, str]] = field(default_factory=list)


def looks_like_xml(content: str) -> bool:
    """Whether the text begins as an XML document does."""
    return bool(_START.match(content, 0, 10_000))


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode a report, heeding an encoding that it declares. UTF-8 is often claimed in error, so it is detected."""
    if encoding is None and (declared := _DECLARED.match(data, 0, 1000)):
        encoding = declared[1].decode()
    return text.decode(data, encoding, notes)


def parse(content: str) -> Report:
    """Parse a report. Blank lines before it, and the colour codes of a terminal inside it, are tolerated."""
    # The declaration must come first. Lines keep their numbers if the blank lines move behind it.
    bare = content.lstrip()
    if len(bare) < len(content):
        blank_lines = content.count("\n", 0, len(content) - len(bare))
        content = bare.replace(">", ">" + "\n" * blank_lines, 1)
    try:
        try:
            return _ReportParser().parse(content)
        except expat.ExpatError:
            without_colours = re.sub(r"(?:\x1b|&#27;|&#x1[bB];)\[[0-9;]*m", "", content)
            return _ReportParser().parse(_FORBIDDEN.sub("", without_colours))
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause.startswith(("no element", "unclosed")):
            cause += "; was it cut short?"
        raise InputError(f"line {error.lineno} is not well-formed XML: {cause}") from None


class _ReportParser:
    """The handlers that expat calls for the elements of one report."""

    def __init__(self) -> None:
        self._report = Report()
        self._open_tags: list[str] = []
        self._open_suites = [SuiteElement("", "", "")]
        self._skipped_by_pytest: list[int] = []
        self._expat = expat.ParserCreate()

    def parse(self, content: str) -> Report:
        self._expat.StartElementHandler = self._start_root
        self._expat.EndElementHandler = self._end
        self._expat.StartDoctypeDeclHandler = _refuse_doctype
        self._expat.Parse(content, True)
        report = self._report
        report.skipped -= {case for case in self._skipped_by_pytest if self._ran_subtests(case)}
        # A test that was skipped and then broke in its teardown still has an error.
        report.skipped -= report.failed - report.left_out
        return report

    def _start_root(self, tag: str, attributes: dict[str, str]) -> None:
        _check_root(tag)
        self._expat.StartElementHandler = self._start
        self._start(tag, attributes)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        open_tags = self._open_tags
        open_tags.append(tag)
        if len(open_tags) > limits.MOST_XML_NESTING:
            limits.within(len(open_tags), limits.MOST_XML_NESTING, "levels of nesting")
        get = attributes.get
        if tag == "testcase":
            report = self._report
            if "status" in attributes and (get("status") in _NOT_RUN or get("result") in _NOT_RUN):
                report.skipped.add(len(report.names))
            suite = self._open_suites[-1]
            suite.cases += 1
            # Every run repeats the names, so interning keeps a large folder small in memory.
            report.classes.append(intern(get("classname", "")))
            report.names.append(intern(get("name", "")))
            report.times.append(get("time", ""))
            report.suites.append(suite)
        elif tag == "testsuite":
            self._open_suites.append(SuiteElement(get("name", ""), get("time", ""), get("tests", "")))
        elif len(open_tags) > 1 and open_tags[-2] == "testcase":
            self._start_child_of_case(tag, attributes)

    def _start_child_of_case(self, tag: str, attributes: dict[str, str]) -> None:
        report = self._report
        case = len(report.names) - 1
        if tag in ("failure", "error"):
            report.failed.add(case)
        elif tag in _RETRIES and attributes.get("time"):
            report.retries.append((case, attributes["time"]))
        # pytest writes an expected failure as `skipped`, although the test ran.
        elif tag == "skipped" and attributes.get("type") != "pytest.xfail":
            report.skipped.add(case)
            if attributes.get("message", "").startswith(LEFT_OUT_MESSAGE):
                report.left_out.add(case)
            elif attributes.get("type") == "pytest.skip":
                self._skipped_by_pytest.append(case)

    def _end(self, tag: str) -> None:
        self._open_tags.pop()
        if tag == "testsuite":
            self._open_suites.pop()

    def _ran_subtests(self, case: int) -> bool:
        """Whether a case that pytest marks as skipped ran, and skipped only a subtest.

        pytest writes both alike. But its suite then counts more tests than it has cases, and the case took some time.
        """
        suite = self._report.suites[case]
        try:
            has_subtests = int(suite.stated_tests) > suite.cases
            return has_subtests and float(self._report.times[case]) >= _LEAST_SECONDS_OF_SUBTESTS
        except ValueError:
            return False


def _refuse_doctype(tag: str, *_: object) -> None:
    _check_root(tag)
    raise InputError("it has a DOCTYPE, which could declare entities; a JUnit report needs none, so remove it")


def _check_root(tag: str) -> None:
    if tag not in _ROOTS:
        raise OtherXmlError(
            f"it is XML, but no JUnit report: it starts with {quoted(tag)}, not 'testsuites' or 'testsuite'"
        )
