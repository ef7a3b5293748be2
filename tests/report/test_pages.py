import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import ropf
from ropf.report import write_report
from ropf.report.chart import axis
from ropf.report.study_page import write_study_page
from ropf.study import rows as study_rows
from tests.results.advice import advice

NAME = """</td><script>document.title = 'ran'</script> & "Süd" <b>"""


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(markup)
        self.text = "|".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)


@pytest.fixture(scope="module")
def result():
    return ropf.solve(ropf.read_case("case30"), ropf.MaxShunts(0), threads=1)


@pytest.fixture
def render(tmp_path):
    def page_of(result):
        write_report(result, tmp_path / "page.html")
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return page_of


def named(result):
    buses = ropf.Table({**row, "name": NAME} for row in result.buses)
    return replace(result, buses=buses, case={"name": NAME}, warnings=(NAME,))


def test_the_page_gives_the_verdict_the_actions_and_three_charts(result, render):
    page = render(result)
    assert "Optimal." in page.text and "at most 0 shunts on" in page.text and "576.89" in page.text
    assert "switch off|5|0.19 → 0" in page.text and "switch off|24|0.04 → 0" in page.text
    assert page.count("svg") == 3
    assert not any({"src", "href"} & attributes.keys() for _, attributes in page.tags)


def test_a_voltage_at_its_limit_is_drawn_on_the_limit(result, render):
    row = {"va_deg": 0.0, "vm_min": 0.9, "vm_max": 1.1}
    buses = ropf.Table({"bus": bus, "vm": vm, **row} for bus, vm in enumerate((1.1, 0.9, 1.0)))
    paths = [a for tag, a in render(replace(result, buses=buses)).tags if tag == "path"]
    limits = {int(y) for a in paths if a["class"] == "limit" for y in re.findall(r"V(\d+)", a["d"])}
    dots = next(a["d"] for a in paths if a["class"] == "value")
    low, middle, high = map(int, re.findall(r" (\d+)h0", dots))
    assert {low, high} == limits and high < middle == pytest.approx((low + high) / 2, abs=1)


def test_names_stay_text(result, render):
    page = render(named(result))
    assert page.count("script") == page.count("b") == 0 and page.texts.count(NAME) > 10


@pytest.mark.parametrize("status", ["infeasible", "unknown"])
def test_a_result_without_a_solution_shows_its_shortfall(result, render, status):
    empty = dict.fromkeys(("buses", "generators", "shunts", "branches", "binding", "history"), ropf.Table())
    empty |= dict.fromkeys(("objective", "lower_bound", "gap", "losses_mw"))
    lacking = ropf.Table([{"bus": 31, "p_mw": 0.0, "q_mvar": 1.25}])
    page = render(replace(result, **empty, status=status, shortfall=lacking))
    assert f"{status.title()}." in page.text and "31|+1.250" in page.text and "None" not in page.text


def test_a_large_network_adds_few_elements_and_loses_no_action(result, render):
    random, size = np.random.default_rng(0), 14000
    large = replace(
        result,
        buses=ropf.Table(
            {"bus": k, "vm": vm, "vm_min": 0.9, "vm_max": 1.1 if k % 9 else None}
            for k, vm in enumerate(random.uniform(0.9, 1.1, size))
        ),
        branches=ropf.Table({**result.branches[k % 41], "branch": k} for k in range(size)),
        shunts=ropf.Table({**result.shunts[0], "bus": k} for k in range(size)),
    )
    page = render(large)
    lines = set(re.split("[|\n]", page.text))
    assert len(page.tags) < 1000 and all(f"switch off bus {k} from 0.19 to 0 MVAr" in lines for k in range(size))


@pytest.mark.parametrize("values", [(0, 0), (5, 5), (-3, 7e9), (1e6, 1e6 + 1e-9), (0.94, 1.06), (-2e-7, -1e-7)])
def test_an_axis_covers_its_values_with_a_few_distinct_ticks(values):
    made = axis("", values)
    assert made.low < min(values) <= max(values) < made.high
    assert 2 <= len({label for _, label in made.ticks}) == len(made.ticks) <= 8


def test_the_study_page_has_a_curve_for_each_load_and_the_saving_of_each_k(result, tmp_path):
    keys, rows = ["case", "max_shunts", "load_scale"], []
    for scale in (1.0, 2.0):
        for k, cost in ((4, 80.0), (0, 100.0)):
            ended = replace(result, objective=scale * cost, problem=result.problem | {"max_shunts": k})
            given = {"case": NAME, "max_shunts": k, "load_scale": scale}
            rows.append(study_rows.pending(keys, given) | study_rows.finished(ended, "file"))
    rows.append(study_rows.pending(keys, {"case": "other"}) | study_rows.failed("no such file"))
    write_study_page("title", keys, rows, tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert page.count("svg") == 2 and page.count("script") == 0
    assert {"5.0000", "10.0000", "no such file"} <= set(page.texts)


def test_the_page_leads_with_the_gain_and_gives_each_move_with_its_worth(render):
    text = render(advice()).text
    assert text.index("1.5 MW against the grid as it stands (11.5 MW)") < text.index("can gain more than 1.75 MW")
    assert text.index("can gain more than") < text.index("Feasible.") < text.index("gave up:| the solver stalled")
    assert "Least losses, at most 4 moves" in text and "Losses|10.00 MW" in text and "losses (MW)" in text
    assert "step|south|C1|1 → 3|10 → 30|0.75" in text and "switch off|007|2 → 0|0.25" in text
    assert "T 1|=north|south|to|-2 → 3|0.97500 → 1.03750|needed" in text
    assert "HVDC|=north|south|-49.00|-50.00|1.00|-5.00|0.00" in text
    assert "sheds 2.42 MW of load, at bus 007" in text and "branch L 2" in text and "None" not in text


def test_ids_stay_text_wherever_they_appear(render):
    page = render(advice(NAME))
    assert page.count("script") == page.count("b") == 0 and page.texts.count(NAME) > 8


def test_every_move_of_many_taps_is_on_the_page(render):
    taps = ropf.Table({**advice().taps[0], "id": f"T{k}", "needed": None} for k in range(300))
    page = render(replace(advice(), taps=taps))
    assert page.count("tr") < 60 and all(f"branch T{k} from 0.975 to 1.0375" in page.text for k in range(300))


def test_the_study_page_says_what_each_run_gains_and_where_the_search_gave_up(tmp_path):
    keys = ["case", "max_moves"]
    row = study_rows.pending(keys, {"case": NAME, "max_moves": 4}) | study_rows.finished(advice(), "file")
    write_study_page("title", keys, [row], tmp_path / "page.html")
    text = Page((tmp_path / "page.html").read_text(encoding="utf-8")).text
    assert "4|feasible|1.5|1.75|10.00|9.75" in text and "losses (MW)" in text and "as it stands" in text
    assert "gave up in 1 run" in text and "the solver stalled" in text and "Load is shed in 1 run" in text


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_shows_names_as_text_and_keeps_the_charts(result, tmp_path):
    write_report(named(result), tmp_path / "page.html")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    ran = subprocess.run(
        [*command, (tmp_path / "page.html").as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    page = Page(ran.stdout)
    assert page.texts.count(NAME) > 10 and page.count("script") == 0 and page.count("svg") == 3
