"""The manual's examples run, its links lead somewhere, and the code that it quotes is real."""

import re
import shutil

import pytest

from gtfs_utndp import MaxIterations
from gtfs_utndp.adapters.cli import parsing
from gtfs_utndp.adapters.cli.commands import example
from manual import GUIDES, ROOT, code_blocks, follow

PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]
SHORT_SEARCH = MaxIterations(1000)


@pytest.fixture(scope="module")
def example_folder(tmp_path_factory):
    example(folder := tmp_path_factory.mktemp("example") / "town", as_json=False)
    return folder


@pytest.mark.slow
def test_the_readmes_commands_plan_a_day_that_gains_and_give_the_answer_shown(run):
    readme = ROOT / "README.md"
    printed = []

    def run_and_keep(arguments):
        printed.append(run(f"{arguments} --json" if arguments.startswith("example") else arguments))

    follow(readme, run_and_keep)
    planned, review, answer, plan, demo = printed
    assert planned["check"]["gain_percent"] > 1 + planned["check"]["gain_error_percent"]
    assert planned["plan"]["day"]["vehicle_hours"] <= planned["today"]["day"]["vehicle_hours"]
    assert code_blocks(readme, "text")[0] in answer
    assert "review.html" in review and "report.html" in plan and "report.html" in demo


@pytest.mark.slow
@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.stem)
def test_a_guide_runs(page, example_folder, run, monkeypatch, tmp_path):
    """Each runs as written, but that its searches are short."""

    def short_stop(options):
        return MaxIterations(10) if options.algorithm == "de-pso" else SHORT_SEARCH

    monkeypatch.setattr(parsing, "stop_from", short_stop)
    monkeypatch.setattr("gtfs_utndp.MaxRuntime", lambda seconds: SHORT_SEARCH)
    shutil.copytree(example_folder, tmp_path / "town")
    printed = []
    follow(page, lambda arguments: printed.append(run(arguments)))
    assert all(printed)
    if page.stem == "ask-a-question":
        # No search lies behind its answers, so they must be just as it shows them.
        assert [one for one in code_blocks(page, "text") if one not in "".join(printed)] == []
    assert list(tmp_path.glob("out/*/re*.html"))


def test_example_leaves_an_edited_file_alone(run, tmp_path):
    edited = tmp_path / "data" / "town" / "counts.csv"
    edited.write_text("mine", "utf-8")
    assert "counts.csv differs" in run("example -o data/town", 2)
    assert edited.read_text("utf-8") == "mine"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r'(?:\]\(|src=")([^)":]+)[)"]', page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_the_architecture_quotes_real_code():
    paths = [*(ROOT / "gtfs_utndp").rglob("*.py"), *(ROOT / "tests").rglob("*.py")]
    source = "".join(path.read_text("utf-8") for path in paths)
    quoted = code_blocks(ROOT / "docs" / "architecture.md", "python")
    assert quoted
    assert [block for block in quoted if block.strip() not in source] == []
