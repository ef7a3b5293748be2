"""The code in the manual runs as it stands, page by page in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

from ropf.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def steps(page):
    """The page's Python blocks, its `ropf` commands, and the files that it spells out."""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        first, _, rest = text.partition("\n")
        if language == "python":
            yield "python", text
        elif language == "sh":
            yield from (("command", line) for line in text.splitlines() if line.startswith("ropf "))
        elif first.startswith("# file: "):
            yield "file", (first.removeprefix("# file: "), rest)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    if page.name == "powsybl.md":
        pytest.importorskip("pypowsybl")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, content in steps(page):
        if kind == "python":
            exec(compile(content, page.name, "exec"), names)
        elif kind == "command":
            assert main(shlex.split(content, comments=True)[1:]) == 0, content
        else:
            Path(content[0]).write_text(content[1], encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], anchor
