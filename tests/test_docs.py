"""The manual's code runs as it stands, page by page in an empty folder, and prints what the page shows."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from ropf.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = r"\d+\.\d+"


def steps(page):
    """The page's Python blocks, its `ropf` commands with their output, and the files that it spells out."""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        first, _, rest = text.partition("\n")
        if language in ("python", "output"):
            yield language, text
        elif language == "sh":
            yield from (("command", line) for line in text.splitlines() if line.startswith("ropf "))
        elif first.startswith("# file: "):
            yield "file", (first.removeprefix("# file: "), rest)


def shows(line, printed):
    """Whether a line of a page stands for a printed one. Spaces and last digits do not count, and ... is any text."""
    pattern = "".join(
        {"...": ".*"}.get(part) or (f"({NUMBER})" if re.fullmatch(NUMBER, part) else re.escape(part))
        for part in re.split(rf"(\.\.\.|{NUMBER})", " ".join(line.split()))
    )
    match = re.fullmatch(pattern, " ".join(printed.split()))
    expected = [float(number) for number in re.findall(NUMBER, line)]
    return bool(match) and [float(number) for number in match.groups()] == pytest.approx(expected, rel=2e-3)


def test_a_line_of_output_may_differ_only_in_its_last_digits_and_where_it_says_so():
    assert shows("gain  2.422 at bus 5, up to ...", "gain 2.4221 at bus 5, up to 10.01.")
    assert not any(shows("2.422 at bus 5", other) for other in ("2.5 at bus 5", "2.422 at bus 6", "2.422 at bus 55"))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(steps(page))], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, capfd):
    if page.name == "powsybl.md":
        pytest.importorskip("pypowsybl")
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, []
    for kind, content in steps(page):
        if kind == "python":
            exec(compile(content, page.name, "exec"), names)
        elif kind == "command":
            capfd.readouterr()
            status = main(shlex.split(content, comments=True)[1:])
            printed = "".join(capfd.readouterr()).splitlines()
            assert status == int(content.partition("# exits with")[2] or 0), (content, printed)
        elif kind == "output":
            missing = [line for line in content.splitlines() if not any(shows(line, each) for each in printed)]
            assert missing == [], "\n".join(printed)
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


def test_the_index_lists_every_page():
    listed = re.findall(r"^\| \[[^]]*\]\(([^)]*)\)", (ROOT / "docs" / "index.md").read_text(encoding="utf-8"), re.M)
    assert sorted([*listed, "index.md"]) == sorted(page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:])


def test_the_generated_pages_are_up_to_date():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        stored = (ROOT / "docs" / "reference" / name).read_text(encoding="utf-8")
        assert stored == text, "run: python docs/generate.py"
