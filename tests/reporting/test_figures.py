import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image
from reporting.samples import MARKUP, TEX, with_settings, without_visible_error
from scipy.stats import binom

from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.reporting.plots.validation import sampling_band
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.study_report import DRAWINGS
from selfcal_sim.reporting.style import COLOURS, figure_style, looks_of, save_figure, say, short_name

COUNTS = ("Number of events", "Events needed", "SNR threshold")


def draw(name, run):
    with figure_style():
        return DRAWINGS[name](run)


@pytest.fixture(scope="module")
def figures(tables_folder):
    return {name: draw(name, Run.read(tables_folder)) for name in FIGURES}


def shown(figure):
    """Return the figure's words as Matplotlib prints them. None may be taken for mathematics."""
    lines = [text._preprocess_math(line) for text in figure.findobj(Text) for line in text.get_text().split("\n")]
    assert not any(is_mathematics for _, is_mathematics in lines)
    return " ".join(line for line, _ in lines)


def has_line(axes, x, y):
    points = np.column_stack([x, y])
    return any(
        line.get_xydata().shape == points.shape and np.allclose(line.get_xydata(), points) for line in axes.lines
    )


@pytest.mark.parametrize("name", FIGURES)
def test_both_formats_are_written_for_print(folder, name):
    pdf = (folder / "figures" / f"{name}.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    with Image.open(folder / "figures" / f"{name}.png") as image:
        assert image.width == 1400


@pytest.mark.parametrize("name", FIGURES)
def test_names_and_assumptions_are_shown_as_text(figures, name):
    words = shown(figures[name])
    for expected in (MARKUP, TEX, "sources known", "duty cycle 80%"):
        assert expected in words


@pytest.mark.parametrize("name", FIGURES)
def test_every_axis_has_a_label_with_its_unit(figures, name):
    figure = figures[name]
    assert all(
        label in COUNTS or re.search(r"\[.+\]$", label)
        for axes in figure.axes
        for label in (axes.get_xlabel(), axes.get_ylabel())
        if label
    )
    # A label may serve a whole row or column of panels.
    panels = [(axes, axes.get_subplotspec()) for axes in figure.axes if axes.get_subplotspec()]
    assert panels
    for _, place in panels:
        assert any(other.get_xlabel() for other, at in panels if at.colspan == place.colspan)
        assert name == "networks" or any(other.get_ylabel() for other, at in panels if at.rowspan == place.rowspan)


def test_recovery_draws_the_table_against_the_injected_error(figures, run):
    gain, phase = figures["recovery"].axes[:2]
    rows = where(run.curves, network=MARKUP, events=600, detector="L1", parameter="gain")
    assert has_line(gain, rows.frequency, 100 * rows["mean"])
    assert has_line(gain, rows.frequency, np.full(len(rows), 2))
    assert has_line(phase, rows.frequency, -360 * 10e-6 * rows.frequency)
    band = gain.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((100 * rows.lower_90.min(), 100 * rows.upper_90.max()))


def test_significance_draws_each_statistic_in_its_own_column(figures, run):
    panels = figures["significance"].axes
    for column, statistic in enumerate(("optimal", "equal")):
        rows = where(run.significance, network=TEX, statistic=statistic)
        assert panels[column].get_title().lower().startswith(statistic)
        assert has_line(panels[column], rows.events, rows.expected)
        assert has_line(panels[2 + column], rows.events, 100 * rows.detected_fraction)


def test_accuracy_draws_the_worst_detector(figures, run):
    worst = where(run.curves, network=TEX, parameter="gain", frequency=100).groupby(["events", "days"]).sigma.max()
    for axes, across in zip(figures["accuracy"].axes[::2], ("events", "days"), strict=True):
        assert has_line(axes, worst.index.get_level_values(across), 100 * worst)


def test_the_map_gives_significances_and_marks_an_empty_threshold(figures, run):
    cells = {text.get_position(): text.get_text() for text in figures["events_by_threshold"].axes[0].texts}
    (row,) = where(run.significance, network=MARKUP, statistic="optimal", events=600).itertuples()
    written = [float(number.replace(",", "")) for number in re.findall(r"[\d.,]+", cells[1, 0])]
    assert written == pytest.approx([row.expected, row.days], rel=0.05)
    assert cells[0, 1] == cells[1, 1] == "no\nevents"


def test_without_an_error_the_figures_say_so(run):
    blind = without_visible_error(run)
    assert "No error to detect" in shown(draw("significance", blind))
    assert "Gain uncertainty, worst detector [%]" in shown(draw("events_by_threshold", blind))


def test_one_realisation_has_no_coverage(run):
    assert "cannot be measured" in shown(draw("coverage", with_settings(run, realisations=1)))


def test_one_realisation_is_drawn_with_its_own_interval(run):
    rows = where(run.curves, network=MARKUP, events=600, detector="L1", parameter="gain")
    band = draw("recovery", with_settings(run, realisations=1)).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert np.ptp(band) == pytest.approx(100 * 2 * 1.645 * rows.sigma.max(), rel=1e-3)


def test_a_band_that_is_not_measured_is_hatched(run):
    curves = run.curves.assign(status=np.where(run.curves.frequency > 500, "undetermined", "measured"))
    (hatched,) = draw("recovery", replace(run, curves=curves)).axes[0].patches
    assert hatched.get_x() == pytest.approx(500, rel=0.07)  # half a step of the curve
    assert hatched.get_x() + hatched.get_width() == pytest.approx(1024)


@pytest.mark.parametrize("trials", [2, 30, 200, 5000])
@pytest.mark.parametrize("chance", [0.01, 0.9])
def test_the_band_of_sampling_error_is_binomial(run, trials, chance):
    assert trials * np.array(sampling_band(run, trials, chance)) == pytest.approx(binom.interval(0.95, trials, chance))


def test_names_that_cannot_be_drawn_go_by_number():
    assert [short_name(name, 3) for name in ("A+", "日本", "a\nb", " ")] == ["A+", "#3", "#3", "#3"]
    assert short_name("x" * 200, 3) == f"#3 {'x' * 22}…"


def test_networks_differ_in_marker_as_well_as_in_colour():
    looks = looks_of(map(str, range(len(COLOURS)))).values()
    assert len({look.colour for look in looks}) == len({look.marker for look in looks}) == len(COLOURS)


def test_the_same_figure_gives_the_same_bytes(tmp_path):
    with figure_style():
        for stem in "ab":
            figure = Figure((1, 1))
            say(figure.add_subplot(), "same")
            save_figure(figure, tmp_path / stem)
    for kind in ("pdf", "png"):
        assert (tmp_path / f"a.{kind}").read_bytes() == (tmp_path / f"b.{kind}").read_bytes()
    assert b"CreationDate" not in (tmp_path / "a.pdf").read_bytes()
