"""New measurements go into their own place on the page, and nothing else changes."""

import pytest

from benchmarks.refresh import PAGE, with_output

OUTPUT = "| case | s |\n| --- | --- |\n| new | 1 |\n\n3 ratios.\n"


@pytest.mark.parametrize(("name", "shown"), [("huge", OUTPUT.partition("\n\n")[0]), ("roots", "3 ratios.")])
def test_a_table_replaces_a_table_and_a_sentence_a_sentence(name, shown):
    page = PAGE.read_text(encoding="utf-8")
    start = page.index("<!-- output -->", page.index(f"python -m benchmarks.{name} "))
    expected = f"{page[:start]}<!-- output -->\n\n{shown}\n\n{page[page.index('<!-- end -->', start) :]}"
    assert with_output(page, name, OUTPUT) == expected
