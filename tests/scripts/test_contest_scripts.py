from planners import bench
from planners.bench import schedule as suite
from scripts import publish_benchmark


def test_the_published_table_is_that_of_the_published_rows():
    results = bench.read(publish_benchmark.RESULTS)
    page = (publish_benchmark.DOCS / "results" / "contest.md").read_text("utf-8")
    assert publish_benchmark.TABLE.search(page)[0] == publish_benchmark.markdown(results)
    assert len(results.cells) == len(results.references) * len(results.agents) * len(publish_benchmark.SAMPLES)
    assert all(cell.seeds == publish_benchmark.SEEDS for cell in results.cells.values())
    assert all(run.samples <= run.budget for run in results.runs)
