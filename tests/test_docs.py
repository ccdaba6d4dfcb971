import difflib
import inspect
import re
from dataclasses import fields
from decimal import Decimal

import numpy as np
import pytest
import quickstart
from refresh_docs import PAGES, PIECE, ROOT, refresh_file, run_page

import afect_doubleml
from afect_doubleml.comparison import Comparison

NUMBER = re.compile(r"<?([-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def global_random_state():
    """DoubleML draws its folds from it, and the pages seed it."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    yield
    np.random.set_state(state)  # noqa: NPY002


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if "://" not in target]


def broken_links(page):
    broken = []
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def outputs(text):
    return [piece["output"] for piece in PIECE.finditer(text) if piece["output"] is not None]


def differences(stored, fresh):
    """Words must agree. A number may move by 2%, or by one in its last digit, as libraries do."""
    words = [NUMBER.sub("#", text).split() for text in (stored, fresh)]
    if words[0] != words[1]:
        return [word for word in difflib.ndiff(*words) if word[0] in "+-"]
    found = []
    for pair in zip(NUMBER.findall(stored), NUMBER.findall(fresh), strict=True):
        old, new = (Decimal(number.replace(",", "").replace("−", "-")) for number in pair)
        if abs(new - old) > max(abs(old) / 50, Decimal(10) ** old.as_tuple().exponent):
            found.append(f"{old} is now {new}")
    return found


@pytest.mark.slow
@each_page
def test_the_code_on_a_page_runs_and_prints_what_the_page_shows(page):
    stored, fresh = outputs(page.read_text(encoding="utf-8")), outputs(run_page(page)[0])
    found = [item for pair in zip(stored, fresh, strict=True) for item in differences(*pair)]
    assert found == [], f"Renew the page: python tests/refresh_docs.py {page.relative_to(ROOT)}"


@each_page
def test_every_output_marker_has_its_block(page):
    text = page.read_text(encoding="utf-8")
    assert len(outputs(text)) == len(re.findall(r"(?m)^<!-- output -->", text))


@pytest.mark.parametrize(
    ("fresh", "expected"),
    [
        ("biased  -0.251 [0.004, 1,210] 0.001", []),
        ("biased 0.250 [0.003, 1,200] <0.001", ["-0.250 is now 0.250"]),
        ("biased -0.250 [0.005, 1,300] <0.001", ["0.003 is now 0.005", "1200 is now 1300"]),
        ("sound -0.250 [0.003, 1,200] <0.001", ["- biased", "+ sound"]),
        ("biased NaN [0.003, 1,200] <0.001", ["- #", "+ NaN"]),
    ],
)
def test_outputs_may_differ_by_rounding_only(fresh, expected):
    assert differences("biased -0.250 [0.003, 1,200] <0.001", fresh) == expected


@each_page
def test_relative_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `top`\n[a](#the-top) [b](#bottom) [c](page.md#the-top) [d](gone.md)")
    assert broken_links(page) == ["#bottom", "gone.md"]


def test_the_readme_links_every_page_but_the_sites_copy_of_itself():
    linked = {ROOT / link.partition("#")[0] for link in links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page not in linked] == ["index.md"]


def test_the_api_page_names_everything_public():
    classes = afect_doubleml.Report, Comparison, afect_doubleml.CrossFit
    names = [*afect_doubleml.__all__, *(name for cls in classes for name in dir(cls))]
    names += [field.name for field in fields(Comparison)]
    names += [*inspect.signature(afect_doubleml.diagnose).parameters]
    names += [*afect_doubleml.bases.__all__, *afect_doubleml.ustats.__all__]
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = [name for name in names if not name.startswith("_")]
    assert [name for name in public if not re.search(rf"`[\w.]*\b{name}\b", text)] == []


def test_refreshing_a_page_stores_its_output_and_figure(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nimport matplotlib.pyplot as plt\nx = 6\n```\n"
        "```python\nprint(x * 7)\nplt.plot([x])\n```\n"
        "<!-- output -->\n```text\nold\n```\n<!-- figure -->\n![A dot](dot.png)\n"
    )
    refresh_file(page)
    assert "```text\n42\n```" in page.read_text()
    assert (tmp_path / "dot.png").read_bytes().startswith(b"\x89PNG")


def test_an_error_on_a_page_is_raised_with_its_line(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Text\n\n```python\n1 / 0\n```\n")
    with pytest.raises(ZeroDivisionError) as error:
        run_page(page)
    assert error.traceback[-1].lineno + 1 == 4


@pytest.mark.slow
def test_the_quickstart_rejects_linear_learners_and_not_forests(capsys):
    quickstart.main()
    linear, forests = capsys.readouterr().out.split("Random forests")
    assert "own 95% interval for `e401k` is biased" in linear
    assert "No bias detected in the fit's own estimate for `e401k`" in forests
