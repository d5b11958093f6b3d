"""The recurring figures show the numbers that they are given, under anyone's names."""

import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import dam
from dam import plots

# Matplotlib would take what lies between the dollars for mathematics, and fail to parse it.
AWKWARD = r"_cost $\oops{ in US$"


@pytest.fixture(autouse=True)
def house_style():
    with mpl.rc_context():
        plots.use_style()
        yield
    plt.close("all")


def svg(ax):
    """The figure with its text kept as text."""
    buffer = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def test_an_event_study_draws_the_results_numbers_in_its_methods_colour(castle):
    fit = dam.fit(castle, method="mle", carryover=3)
    ax, table = fit.plot(horizon=4), fit.event_study(horizon=4)
    points = ax.lines[-1]
    np.testing.assert_allclose(points.get_xydata(), list(enumerate(table["estimate"])))
    limits = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(limits, table[["lower", "upper"]])
    assert points.get_color() == plots.COLOURS["mle"]


def test_an_event_study_draws_the_leads_hollow_and_gives_their_joint_test(castle):
    fit = dam.fit(castle, method="mle", leads=2)
    ax = fit.plot()
    leads = ax.lines[-2]
    np.testing.assert_allclose(leads.get_xydata(), fit.event_study()["estimate"][:2].reset_index())
    assert leads.get_markerfacecolor() == "white"
    assert f"p = {fit.leads_p_value():.3f}" in ax.get_title("left")


def test_a_forest_puts_each_estimate_on_its_own_line_and_keeps_each_methods_colour():
    rows = [("B", "did", 1), ("A", "did", 2), ("A", "paper", 3)]
    table = pd.DataFrame(rows, columns=["label", "method", "estimate"])
    ax = plots.forest(table.eval("lower = estimate - 1\nupper = estimate + 1"), by="method")
    names = [label.get_text() for label in ax.get_yticklabels()]
    drawn = {
        (names[round(y)], to_hex(points.get_facecolor()[0]).upper(), x)
        for points in ax.collections[1::2]
        for x, y in points.get_offsets()
    }
    assert drawn == {(label, plots.COLOURS[method], x) for label, method, x in rows}


def test_the_grid_sorts_units_by_adoption_with_their_names_beside_them():
    policy = [[0, 0, 0], [0, 0, 1], [0, 0.5, 1], [1, 1, 0]]
    ax = plots.adoption_grid(dam.Panel.from_arrays(np.ones((4, 3)), policy))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["3", "2", "1", "0"]
    np.testing.assert_array_equal(ax.collections[0].get_array(), policy[::-1])


def test_the_mean_trend_skips_missing_cells():
    outcome = [[1, np.nan, np.nan], [3, 5, np.nan]]
    ax = plots.trends(dam.Panel.from_arrays(outcome, np.zeros((2, 3))))
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), [2, 5, np.nan])


def test_a_large_monthly_panel_keeps_its_labels_few():
    index = pd.MultiIndex.from_product(
        [range(300), pd.period_range("2001-01", periods=120, freq="M")], names=["shop", "month"]
    )
    frame = pd.DataFrame({"y": 1.0, "a": 0.0}, index).reset_index()
    panel = dam.Panel(frame, unit="shop", time="month", outcome="y", policies="a")
    ax = plots.adoption_grid(panel)
    months = [label.get_text() for label in ax.get_xticklabels()]
    assert months[0] == "2001-01"
    assert len(months) <= 10
    assert (len(ax.get_yticks()), ax.get_ylabel()) == (0, "300 units")


def test_users_names_stay_text_in_every_figure(castle):
    names = {name: f"{AWKWARD} {name}" for name in ["sid", "year", "l_homicide", "post"]}
    frame = castle.to_frame().query("sid < 12").rename(columns=names)
    unit, time, outcome, policy = names.values()
    frame[unit] = AWKWARD + frame[unit].astype(str)
    panel = dam.Panel(frame, unit=unit, time=time, outcome=outcome, policies=policy)
    table = pd.DataFrame({"label": [unit], "by": policy, "estimate": 0, "lower": -1, "upper": 1})

    assert f"{policy} in force" in svg(plots.adoption_grid(panel))
    assert panel.units[0] in svg(plots.trends(panel, highlight=panel.units[:1]))
    assert f"Effect on {outcome}" in svg(dam.fit(panel, method="mle").plot())
    assert policy in svg(plots.forest(table, by="by", xlabel=outcome))


def test_a_stamp_replaces_the_last_and_is_saved_with_the_figure():
    figure, ax = plt.subplots()
    plots.stamp(figure)
    plots.stamp(figure, "Recorded")
    assert "Recorded" in svg(ax)
    assert "SIMULATED" not in svg(ax)


def test_the_house_style_does_not_switch_the_stamps_off():
    plots.stamp_new_figures()
    plots.use_style()
    assert "SIMULATED" in svg(plt.subplots()[1])


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_a_stamp_is_saved_whole_and_clear_of_a_legend_made_after_it(side):
    figure, ax = plt.subplots()
    plots.stamp(figure)
    ax.plot([0, 1], label="A line")
    legend, [stamp] = figure.legend(loc=f"outside {side} center"), figure.texts
    drawn = []

    def measure(event):
        drawn[:] = [part.get_window_extent().frozen() for part in (figure, stamp, legend)]

    figure.canvas.mpl_connect("draw_event", measure)
    figure.savefig(io.BytesIO())
    image, stamp_box, legend_box = drawn
    assert not stamp_box.overlaps(legend_box)
    assert image.y0 < stamp_box.y0 < stamp_box.y1 < image.y1
