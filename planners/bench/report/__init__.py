"""A benchmark's report: a page, a table and plots in its folder, and a summary in the terminal."""

from planners.bench.report.files import PAGE as PAGE
from planners.bench.report.files import write_report as write_report
