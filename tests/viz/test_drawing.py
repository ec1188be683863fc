"""The quick way of drawing an axis gives what Matplotlib's own gives."""

import pickle

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from study.viz._axis import lighten
from study.viz._planes import logarithmic
from study.viz._style import set_ticks

PLAIN = {
    "as it is": lambda ax: None,
    "limits": lambda ax: ax.set(xlim=(30, -12.5), ylim=(-12345, 3)),
    "type": lambda ax: ax.tick_params(labelsize=13, colors="red", length=7, direction="inout"),
    "log": lambda ax: (logarithmic(ax.yaxis, 2, 90), ax.set_ylim(2, 90)),
    "names": lambda ax: set_ticks(ax.xaxis, [1, 2, 9], ["a", "b\nc", "beyond\nthe\nend"]),
    "slanted": lambda ax: (set_ticks(ax.xaxis, [1, 2], ["a", "long"]), ax.tick_params(rotation=50)),
    "right": lambda ax: (ax.yaxis.tick_right(), ax.yaxis.set_label_position("right")),
    "top": lambda ax: (ax.xaxis.tick_top(), ax.xaxis.set_label_position("top")),
    "bare": lambda ax: ax.set(yticks=[], ylabel=""),
    "spine outwards": lambda ax: ax.spines["left"].set_position(("outward", 9)),
}
OTHER = {
    "one label": lambda ax: ax.get_xticklabels()[1].set(color="red", weight="bold"),
    "grid": lambda ax: ax.grid(),
    "minor": lambda ax: ax.minorticks_on(),
    "both sides": lambda ax: ax.tick_params(top=True, labelright=True),
    "no labels": lambda ax: ax.tick_params(labelbottom=False, labelleft=False),
    "no ticks": lambda ax: ax.set_yticks([]),
    "offset": lambda ax: (ax.xaxis.set_major_formatter(ScalarFormatter()), ax.set_xlim(0, 1e12)),
    "placed title": lambda ax: ax.yaxis.set_label_coords(-0.4, 0.2),
    "spine inwards": lambda ax: ax.spines["left"].set_position(("data", 2)),
    "hidden": lambda ax: ax.xaxis.set_visible(False),
    "twin": lambda ax: ax.twinx(),
    "cleared": lambda ax: ax.clear(),
}


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].astype(int)


def panel():
    ax = Figure((4, 3)).add_axes((0.3, 0.3, 0.45, 0.45))
    ax.set(xlim=(0, 3), ylim=(1, 100), xlabel="Time (s)", ylabel="Power")
    ax.set_title("At a fixed height, as in the package's style", y=1, size=8)
    return ax


@pytest.mark.parametrize("name", PLAIN | OTHER)
def test_an_axis_looks_the_same_whatever_a_user_changes_after_it_was_drawn(name):
    ours, theirs = lighten(panel()), panel()
    for ax in (ours, theirs):
        pixels(ax.figure)
        (PLAIN | OTHER)[name](ax)
    np.testing.assert_array_equal(pixels(ours.figure), pixels(theirs.figure))
    if name in PLAIN:
        assert len(ours.xaxis.majorTicks) == len(ours.yaxis.majorTicks) == 1
    assert str(ours.get_yticklabels()) == str(theirs.get_yticklabels())


def test_a_figure_can_be_pickled_and_the_copy_changed():
    figure = lighten(panel()).figure
    before, copy = pixels(figure), pickle.loads(pickle.dumps(figure))
    np.testing.assert_array_equal(pixels(copy), before)
    copy.axes[0].set_xlim(5, 9)
    assert (pixels(copy) != before).any() and (pixels(figure) == before).all()
