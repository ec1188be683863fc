"""What the report says and writes."""

import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from study._files import read_json
from study.report._figures import PANEL, draw_result
from study.report._findings import EXTENT, NULL, describe
from study.report._images import packed, save_figure
from study.report._page import write_report, write_reproduction
from study.reproduce._outcome import Reproduction
from study.viz._style import Sheet, detached
from study.viz.kinds._validation import validation
from tests.examples import EXAMPLES, SCRIPT, example


def test_a_finding_gives_the_place_size_subjects_and_p():
    result = example("peak")
    data, told = result.data.amplitude.sel(channel="Pz"), describe(result)
    effect = 1e6 * (data.sel(state="task") - data.sel(state="rest")).mean().item()
    assert told["headline"] == "task − rest: significant in 1 of 2 channels."
    assert re.fullmatch(
        rf"Pz: \+{effect:.3g} µV \(95% CI .*\); 8 subjects, p = 0.0078.",
        told["findings"][0]["text"],
    )
    names = [column["name"] for column in told["table"]["columns"]]
    first = dict(zip(names, told["table"]["rows"][0]["cells"], strict=True))
    assert first["effect (µV)"]["text"] == f"{effect:.3g}"
    assert [row["strong"] for row in told["table"]["rows"]] == [True, False]


def test_the_extent_of_a_cluster_is_approximate():
    told = describe(example("erp"))
    assert re.search(r"about 0\.\d+–0\.\d+ s: most at Pz", told["findings"][0]["text"])
    assert EXTENT in told["remarks"]


@pytest.mark.parametrize(
    ("p", "headline"),
    [
        (0.0504, "no significant effect in any of 2 channels (smallest p = 0.0504)"),
        (np.nan, "could not be tested"),
    ],
)
def test_no_finding_is_said_plainly(p, headline):
    result = example("peak")
    told = describe(replace(result, table=result.table.assign(p=p)))
    assert headline in told["headline"] and not told["findings"] and told["state"] != "found"
    assert (NULL in told["remarks"]) == (p > 0)


def test_figures_have_safe_names_and_keep_users_text_as_text(report):
    files = list((report / "figures").iterdir())
    assert all(re.fullmatch(r"[\w-]+\.(png|svg)", file.name) for file in files)
    named = re.findall(r"figures/([\w-]+)\.png", (report / "report.html").read_text("utf-8"))
    assert sorted(named * 2) == sorted(file.stem for file in files)
    trees = [ElementTree.parse(file) for file in files if file.suffix == ".svg"]
    elements = [element for tree in trees for element in tree.iter()]
    assert not any(element.tag.endswith("script") for element in elements)
    assert any(SCRIPT in (element.text or "") for element in elements)
    assert not pyplot.get_fignums()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "clusters"])
def test_every_kind_has_findings_and_figures(name, tmp_path):
    result = example(name)
    draw_result(result, tmp_path)
    panel = read_json(tmp_path / PANEL)
    assert panel["figures"] and len(list(tmp_path.glob("*.svg"))) == len(panel["figures"])
    said = [f"{f['plain']} {f['text']} {f['evidence']}" for f in panel["findings"]]
    assert not re.search(r"\bnan\b|None", " ".join([panel["headline"], *said]))
    assert (panel["state"] == "found") == (np.asarray(result.table.get("p", 1)) <= 0.05).any()
    assert (panel["explorer"] is not None) == (result.kind == "network")


def test_a_png_file_holds_the_figures_pixels_and_resolution(tmp_path):
    figure = Figure((1.01, 0.7))
    figure.add_subplot().imshow(np.random.default_rng(0).random((4, 5, 3)))
    save_figure(figure, tmp_path / "noise")
    figure.canvas.draw()
    with Image.open(tmp_path / "noise.png") as image:
        image.verify()
    with Image.open(tmp_path / "noise.png") as image:
        np.testing.assert_array_equal(image, np.asarray(figure.canvas.buffer_rgba())[..., :3])
        assert image.info["dpi"] == pytest.approx((160, 160), abs=0.02)


def test_each_clusters_part_comes_with_a_whole_legend_without_its_margins(tmp_path):
    with detached():
        sheet = Sheet(6, 2)
    sheet.legend(0.1, {"rest": Line2D([], []), "task": Line2D([], [])}, 2)
    sheet.part("key", 0, 0, 6, 0.5)
    sheet.part("cluster 7", 3, 0.5, 3, 1.5)
    found = save_figure(sheet.figure, tmp_path / "parts")["clusters"]["7"]
    part, (left, top, width, height) = found["boxes"]
    assert part == (480, 80, 480, 240) and (top, height) == (0, 80)
    assert (found["width"], found["height"]) == (306, 204)
    inked = np.flatnonzero((np.asarray(Image.open(tmp_path / "parts.png")) < 250).any(axis=(0, 2)))
    assert (left, left + width - 1) == (inked[0], inked[-1])


@given(arrays(float, (3, 5), elements=st.floats(-1e3, 1e3, width=32) | st.just(np.nan)))
def test_packed_numbers_come_back_within_a_five_hundredth_of_their_range(values):
    stored = packed(values)
    codes = np.frombuffer(base64.b64decode(stored["data"]), np.uint8).reshape(values.shape)
    low, high = (np.array(stored[end])[:, None] for end in ("low", "high"))
    error = np.abs(low + codes * (high - low) / 254 - values)
    np.testing.assert_array_equal(codes == 255, np.isnan(values))
    assert not (error > (high - low) / 500 + 1e-5 * (abs(low) + abs(high))).any()


def test_a_reproduction_gets_its_page_tables_and_figures(tmp_path):
    figure = Figure((2, 1))
    figure.add_subplot().plot([0, 1])
    table = pd.DataFrame({"case": ["=1+1"], "found": [0.123456]})
    captions = {"rates": "Of rates.", "line": "A line."}
    outcome = Reproduction("Title", [SCRIPT], {"rates": table}, {"line": figure}, captions)
    write_reproduction("name", outcome, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert SCRIPT not in page and all(text in page for text in (">0.123<", *captions.values()))
    assert "'=1+1\t0.123456" in (tmp_path / "tables" / "rates.tsv").read_text()
    assert {file.name for file in (tmp_path / "figures").iterdir()} == {"line.png", "line.svg"}


def test_the_page_stays_small_with_thousands_of_subjects(contents, tmp_path):
    summary, pictures = contents
    names = [f"sub-{number:05}" for number in range(5000)]
    texts = [f"{', '.join(names)}: fault {kind}. Mend it." for kind in range(40)]
    texts += [f"{name}: {'a long story. ' * 40}" for name in names]
    write_report(summary, pictures, tmp_path / "few")
    write_report(replace(summary, warnings=texts), pictures, tmp_path / "many")
    few, many = ((tmp_path / name / "report.html").read_text("utf-8") for name in ("few", "many"))
    assert len(many) - len(few) < 250_000 < sum(map(len, texts)) / 10
    assert "sub-04999: fault 39. Mend it." in many

    flow = summary.results["flow"]
    sizes = []
    for count in (60, 1200):
        checks = flow.data[["n_signals", "order", "ratio", "consistency", "stability"]]
        data = checks.isel(subject=np.arange(count) % 8).assign_coords(subject=names[:count])
        sizes.append(validation(replace(flow, data=data)).get_size_inches()[1])
    assert sizes[0] == sizes[1]
