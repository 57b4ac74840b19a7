import base64
import re
from dataclasses import replace
from html.parser import HTMLParser

import pandas as pd
import pytest
from reporting.samples import MARKUP, TEX, USELESS_EVENT, with_settings, without_visible_error

from selfcal_sim.base.faults import InputError
from selfcal_sim.reporting.names import FIGURES
from selfcal_sim.reporting.run import Run, where
from selfcal_sim.reporting.study_report import write_report

NUMBER = r"\N{MINUS SIGN}?\d[\d,]*(?:\.\d+)?"


class Page(HTMLParser):
    """The tags of a report, its text, and its tables as lists of rows by heading."""

    def __init__(self, source):
        super().__init__()
        self.source, self.tags, self._parts, self._tables, self._in_cell = source, [], [], [], False
        self.feed(source)
        self.text = " ".join("".join(self._parts).split())
        self.answer = self.text.partition("The answer")[2].partition("Figures")[0]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._in_cell = tag in ("td", "th")
        if tag == "table":
            self._tables.append([])
        elif tag == "tr":
            self._tables[-1].append([])
        elif self._in_cell:
            self._tables[-1][-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self._parts.append(data)
        if self._in_cell:
            self._tables[-1][-1][-1] += data

    def table(self, heading):
        headings, *rows = next(table for table in self._tables if heading in table[0])
        return [dict(zip(headings, row, strict=True)) for row in rows]


def numbers(text):
    return [float(word.replace(",", "").replace("\N{MINUS SIGN}", "-")) for word in re.findall(NUMBER, text)]


@pytest.fixture
def page_of(folder, monkeypatch):
    def render(run):
        monkeypatch.setattr(Run, "read", lambda _: run)
        write_report(folder)
        return Page((folder / "report.html").read_text(encoding="utf-8"))

    return render


def fits_of(**columns):
    usual = {"network": MARKUP, "snr_threshold": 8, "events": [50, 600], "simulated": [3000, 36000]}
    rest = {"selected": [2000, 24000], "failed": 0, "passes": 2.5, "most_passes": 4, "settled": 1.0}
    return pd.DataFrame(usual | rest | columns)


def test_the_report_opens_with_the_answer_and_its_assumptions(run, page_of):
    page = page_of(run)
    assert re.findall("<h2.*?>(.*?)</h2>", page.source)[0] == "The answer"
    for words in ("gain 2% and delay 10 µs in L1", "SNR ≥ 8", "exactly known", "on 80% of the time", "list.csv"):
        assert words in page.answer


def test_the_answer_quotes_each_requirement_in_its_place(run, page_of):
    events = {"5 sigma": 1234, "5 sigma, any shape": 2345, "gain to 1%": 3456, "phase to 1 deg": 456}
    counts = run.requirements.target.map(events).fillna(9) * run.requirements.network.map({MARKUP: 1, TEX: 0.1})
    needs = run.requirements.assign(events=counts, events_error=counts / 50, days=counts / 10)
    needs = needs.assign(
        events_marginalised=2 * counts, events_marginalised_error=counts / 25, days_marginalised=counts / 5
    )
    page = page_of(replace(run, requirements=needs, rates=run.rates.assign(events_per_year_error=0)))
    known, marginalised, other, _ = page.table("Sources")
    assert known == {
        "Network": MARKUP,
        "Sources": "known",
        "Detect at 5\N{GREEK SMALL LETTER SIGMA}, shape known": "1,230 events\n123 days",
        "Detect at 5\N{GREEK SMALL LETTER SIGMA}, any shape": "2,340 events\n234 days",
        "Measure the gain to 1%": "3,460 events\n346 days",
        "Measure the phase to 1°": "456 events\n45.6 days",
    }
    assert [*marginalised.values()][:3] == [MARKUP, "marginalised", "2,470 events\n247 days"]
    assert [*other.values()][:3] == [TEX, "known", "123 events\n12.3 days"]
    assert "2,470 events" in page.answer


def test_a_folder_without_marginalised_counts_opens_with_its_own(run, page_of):
    older = run.requirements.loc[:, ~run.requirements.columns.str.contains("marginalised")]
    assert [row["Sources"] for row in page_of(replace(run, requirements=older)).table("Sources")] == ["known"] * 2


def test_the_table_of_needs_is_that_of_the_csv(run, page_of):
    rows = page_of(run).table("Gain to 1%")
    assert [(row["Network"], row["Gain to 1%"]) for row in rows[1::2]] == [(MARKUP, "no events"), (TEX, "no events")]
    for row in rows[::2]:
        for heading, target in (("Gain to 1%", "gain to 1%"), ("Phase to 1°", "phase to 1 deg")):
            (need,) = where(run.requirements, network=row["Network"], target=target).itertuples()
            events, events_error, days, days_error = numbers(row[heading])
            assert abs(events - need.events) <= events_error / 2
            assert abs(days - need.days) <= days_error / 2
            assert events_error == pytest.approx(need.events_error, rel=0.34)  # one digit


def test_the_estimates_are_those_of_the_csv_in_the_readers_units(run, page_of):
    rows, expected = page_of(run).table("Stated error"), where(run.recovery, events=600)
    assert len(rows) == 12
    for row, own in zip(rows, expected.itertuples(), strict=True):
        name, scale = {"gain": ("gain [%]", 100), "phase_deg": ("phase [°]", 1), "delay_us": ("delay [µs]", 1)}[
            own.parameter
        ]
        assert (row["Network"], row["Parameter"]) == (own.network, name)
        assert row["Detector"] == f"{own.detector}, relative to H1"
        mean, error = numbers(row["Mean"])
        assert abs(mean - scale * own.mean) <= error / 2
        shown = [numbers(row[heading])[0] / scale for heading in ("Truth", "Scatter", "Stated error")]
        assert shown == pytest.approx([own.truth, own.scatter, own.sigma], rel=0.05)
        assert abs(numbers(row["Coverage"])[0] - 100 * own.coverage_90) <= 0.5


def test_names_stay_text(run, page_of):
    page = page_of(run)
    assert {row["Network"] for row in page.table("Sources")} == {MARKUP, TEX}
    assert f"holds no signal of: {USELESS_EVENT}" in page.text
    assert f"{TEX} has no event at an SNR threshold of 5,000" in page.text
    assert "<script" not in page.source
    assert USELESS_EVENT not in page.source


def test_the_report_needs_no_other_file(run, page_of, folder):
    page = page_of(run)
    attributes = [found for _, found in page.tags]
    images = {base64.b64decode(a["src"].removeprefix("data:image/png;base64,")) for a in attributes if "src" in a}
    assert images == {(folder / "figures" / f"{name}.png").read_bytes() for name in FIGURES}
    assert {a["href"] for a in attributes if "href" in a} <= {f"#{a['id']}" for a in attributes if "id" in a}
    assert not re.search(r"url\(|@import|<link", page.source)


@pytest.mark.parametrize(
    ("settings", "words", "absent"),
    [
        ({}, "Known sources are an idealisation", "biased"),
        ({"sources": "marginalised"}, "unknown and marginalised", "idealisation"),
        ({"sources": "fitted", "estimator": "naive"}, "The naive estimator is biased", "idealisation"),
        ({"fixed_snr": 20}, "rescaled to a network SNR of 20", "does not hold"),
    ],
)
def test_the_answer_says_how_sources_were_treated(run, page_of, settings, words, absent):
    answer = page_of(with_settings(run, **settings)).answer
    assert words in answer
    assert absent not in answer


def test_no_error_is_told_from_a_common_one(run, page_of):
    blind = without_visible_error(run)
    assert "has no injected error to detect" in page_of(with_settings(blind, errors={})).answer
    common = page_of(with_settings(blind, errors={"ALL": run.study["errors"]["L1"]})).answer
    assert "in H1, L1 and V1" in common
    assert "cannot detect the injected error with any number of events" in common


def test_failed_fits_and_passes_are_reported(run, page_of):
    fitted = with_settings(run, sources="fitted")
    assert not re.search("failed|settle", page_of(replace(fitted, fits=fits_of())).answer)
    page = page_of(replace(fitted, fits=fits_of(failed=[1, 7], settled=[0.5, 1])))
    assert "failed for 7 of 36,000 simulated events" in page.answer
    assert "did not settle" in page.answer
    assert [*page.table("Failed fits")[0].values()][2:] == ["50", "3,000", "2,000", "1", "2.5", "4", "50%"]


def test_fitted_sources_show_their_bias(run, page_of):
    fitted = with_settings(replace(run, recovery=run.recovery.assign(bias=0.0123, bias_error=0.002)), sources="fitted")
    assert page_of(fitted).table("Bias")[0]["Bias"] == "1.2 ± 0.2"


def test_a_family_that_misses_the_error_gets_a_warning(run, page_of):
    missed = (run.curves.parameter == "gain") & (run.curves.detector == "V1") & (run.curves.network == TEX)
    curves = run.curves.assign(injected=run.curves.injected + 0.035 * missed * (run.curves.frequency == 100))
    assert f"misses the gain by 3.5% (V1 of {TEX}, at 100 Hz)." in page_of(replace(run, curves=curves)).answer


def test_intervals_that_do_not_cover_get_a_warning(run, page_of):
    recovery = run.recovery.assign(coverage_90=run.recovery.network.map({MARKUP: 0.9, TEX: 0.5}))
    page = page_of(replace(run, recovery=recovery))
    assert f"For {TEX}, many of the 90% intervals" in page.answer
    assert "Here 12 of 24 do" in page.text


def test_the_engines_are_compared(run, page_of):
    snrs = {"snr_recorded_fast": 20.0, "snr_recorded_strain": [20.02, 19.95]}
    residuals = {"snr_residual_fast": [0.2, 0.0], "snr_residual_strain": [0.203, 1e-9]}
    engines = pd.DataFrame({"network": TEX, "snr_threshold": 8} | snrs | residuals)
    (row,) = page_of(replace(run, engines=engines)).table("Residual SNR [%]")
    assert [*row.values()] == [TEX, "8", "2", "0.25", "1.5"]


def test_a_folder_without_a_study_is_refused(tmp_path):
    with pytest.raises(InputError, match="no finished run"):
        write_report(tmp_path)
