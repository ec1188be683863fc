"""The page in headless Chromium."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

from study._files import read_json
from study.report._figures import PANEL
from study.report._page import write_report
from tests.examples import LINK, SCRIPT, SUBJECTS, example


@pytest.fixture(scope="module")
def page(report, open_page):
    return open_page(report / "report.html")


@pytest.fixture(autouse=True)
def quiet_and_offline(page):
    yield
    assert not page.problems
    assert len([url for url in page.requests_made if not url.startswith("data:")]) == 1


def test_it_opens_with_failures_findings_and_warnings_and_markup_stays_text(page):
    assert page.title() == page.inner_text("h1") == SCRIPT
    boxes = page.locator("section").first.locator(".box").all_inner_texts()
    assert f"A failure {SCRIPT}" in boxes[0] and f"A warning {SCRIPT}" in boxes[-1]
    assert "Precentral_L → Precentral_R" in boxes[1] and len(boxes) == 5
    assert page.evaluate("window.injected") is None
    assert page.locator("script:not([type])").count() == 1
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    targets = "[...document.querySelectorAll('nav a')].every((a) => document.querySelector(a.hash))"
    assert page.evaluate(targets)


def test_tables_sort_by_number_and_flag_only_the_worse(page):
    assert page.locator("#subjects td.flag").all_inner_texts() == ["9"]
    column = page.locator("#subjects tbody td:last-child")
    for expected in ("9", "100"):
        page.click("#subjects th:last-child button")
        assert column.first.inner_text() == expected


def test_each_subjects_ics_can_be_browsed(page):
    root, cards = page.locator("#subject-browser"), page.locator("#subject-browser .ic")
    assert root.locator(".subject option").all_inner_texts() == sorted(SUBJECTS[:6])
    assert cards.count() == 2 and "Kept, in cluster" in cards.first.inner_text()
    root.locator(".filter").select_option("dropped")
    assert cards.count() == 1 and f"Not kept: {SCRIPT}" in cards.inner_text()
    root.get_by_text("Previous").click()
    assert root.locator(".subject").input_value() == "6"


def test_a_cluster_shows_its_members_and_measures_and_leads_to_an_ic(page, contents):
    root = page.locator("#cluster-browser")
    root.locator("> .thumbs button").nth(1).click()
    assert root.locator("h3").inner_text().startswith("Cluster 2")
    assert root.locator(".measures:visible").get_attribute("data-cluster") == "2"
    shown = root.locator(".measures:visible img").get_attribute("src")
    cut = np.asarray(Image.open(io.BytesIO(base64.b64decode(shown.split(",")[1]))).convert("RGB"))
    panel = read_json(contents[1]["results"][SCRIPT] / PANEL)
    whole = Image.open(contents[1]["results"][SCRIPT] / "nodes.png")
    boxes = next(f for f in panel["figures"] if f["view"] == "nodes")["clusters"]["2"]["boxes"]
    expected = np.vstack([whole.crop((x, y, x + w, y + h)) for x, y, w, h in boxes])
    assert len(boxes) == 2 and np.abs(cut.astype(int) - expected).mean() < 3
    members = root.locator(".body .thumbs button")
    assert members.count() == 6
    members.nth(1).click()
    chosen = root.locator(".chosen .ic")
    assert chosen.get_attribute("data-ic") == members.nth(1).get_attribute("data-member")


def test_the_ics_in_doubt_come_first(page):
    cards = page.locator("#doubt-browser .ic")
    assert cards.count() == 6 and all("14.0%, is near" in text for text in cards.all_inner_texts())
    page.locator("#subject-browser .filter").select_option("all")
    assert page.locator("#subject-browser .ic").first.get_attribute("data-ic").endswith(":2")


def test_a_finding_comes_with_its_direction_and_evidence_and_notes_stand_apart(page):
    finding = page.locator("#findings .box").nth(3).locator(".findings > li").first
    assert "higher for “task” than for “rest”" in finding.inner_text()
    assert "8 of 8 subjects show it" in finding.locator(".for").first.inner_text()
    assert "A note" not in page.inner_text("#warnings")
    assert f"A note {SCRIPT}" in page.locator("details.notes").text_content()


def test_many_subjects_lie_beside_the_page(contents, open_page, tmp_path, monkeypatch):
    monkeypatch.setattr("study.report._page._MOST_EMBEDDED", 0)
    write_report(*contents, tmp_path)
    assert 'id="subject-1"' not in (tmp_path / "report.html").read_text("utf-8")
    page = open_page(tmp_path / "report.html")
    page.locator("#subject-browser .subject").select_option(label=SUBJECTS[2])
    cards = page.locator("#subject-browser")
    cards.get_by_label(f"{SUBJECTS[2]}, IC 1", exact=True).wait_for()
    assert not page.problems
    (tmp_path / "subjects" / "1.js").unlink()
    page.reload()
    assert "must stay beside this page" in page.inner_text("#subject-browser .warning")


def test_the_explorer_shows_the_edges_of_the_chosen_time_and_band(page):
    data, root = example("flow").data, page.locator(".explorer")
    table = example("flow").table
    ids = data.cluster_id.sel(freq=slice(8, 13))
    counts = [
        ids.isin(rows.cluster_id).any("freq").sum("edge") for _, rows in table.groupby("bundle")
    ]
    significant = np.sign(counts).sum(axis=0)  # one line for each finding
    assert significant[0] == 0 < significant[-1]
    root.locator(".band").select_option(
        label=root.locator(".band option", has_text="alpha").inner_text()
    )
    for step in (0, len(significant) - 1):
        root.locator(".time").fill(str(step))
        assert root.locator(".edge.significant").count() == root.locator(".edge").count()
        assert root.locator(".edge").count() == significant[step]
    effect = data.effect.sel(edge=LINK, freq=slice(8, 13)).isel(time=-1).item()
    name = LINK.replace("->", "→")
    shown = root.locator(".edge title", has_text=name).text_content().split(": ")[1]
    np.testing.assert_allclose(float(shown), effect, rtol=0.01)
    for layout in ("left", "back", "circle"):
        root.locator(".layout").select_option(layout)
        assert root.locator(".edge").count() == significant[-1]
    root.locator(".finding").first.click()
    root.locator(".band").select_option(
        label=root.locator(".band option", has_text="alpha").inner_text()
    )
    root.locator(".time").fill(str(len(significant) - 1))
    assert root.locator(".edge").count() == significant[-1] - 1 + counts[0][-1] > significant[-1]
    assert "Time reversal confirms" in root.locator(".detail").inner_text()
    root.locator(".finding").first.click()
    assert root.locator(".edge").count() == significant[-1]
    root.locator(".others").check()
    assert root.locator(".edge:not(.significant)").count() == 12


def test_an_edge_opens_its_maps_and_ic_pairs_and_time_plays(page):
    root = page.locator(".explorer")
    root.locator(".time").fill(str(example("flow").data.sizes["time"] - 1))
    edge = root.locator(".edge.significant").first
    name = edge.locator("title").text_content().split(":")[0]
    edge.dispatch_event("click")
    assert root.locator(".detail h4").first.inner_text() == name
    root.locator(".finding", has_text=LINK.replace("->", "→")).click()
    assert root.locator(".plane").count() == 2 and root.locator(".outline").first.get_attribute("d")
    assert set(root.locator(".detail td:first-child").all_inner_texts()) == set(SUBJECTS)
    assert "0 → 1" in root.locator(".detail table").inner_text()
    before = root.locator(".now").inner_text()
    root.locator(".play").click()
    root.locator(".now").filter(has_not_text=before).wait_for()
    root.locator(".play").click()
    assert root.locator(".play").inner_text() == "Play"


def test_a_narrow_screen_needs_no_sideways_scrolling(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("figure img.wide").first.bounding_box()["width"] > 600
    page.set_viewport_size({"width": 1200, "height": 900})
