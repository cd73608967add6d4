"""A campaign's page, plots and folder."""

import csv
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from missions import DAY, quick, small_campaign, write_run

import bayes_tm as btm
from bayes_tm import InputError
from bayes_tm.campaigns.timeline import Timeline
from bayes_tm.data.clock import Clock
from bayes_tm.report.campaign.axis import RunAxis


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_the_page_the_plots_and_the_tables(tmp_path):
    target, signal = r"<u>$\bad$", r"=<i>$\worse$"
    names = ["=1+1.csv", "<b>bold&amp;.csv", r"@$\frac$.csv", "-<script>.csv"]
    for k, name in enumerate(names[:3]):
        write_run(tmp_path / name, k, names=(f"{target} [$\\m$]", signal))
    (tmp_path / names[3]).write_text("")
    options = {"max_delay": 0, "ess": 100, "workers": 1, "at": 0.1, "out": tmp_path / "out"}
    found = btm.campaign([tmp_path / name for name in names], target, **options)
    assert list(found.table["name"]) == names
    page = Page((tmp_path / "out" / "report.html").read_text("utf-8"))
    for view in (page, Page(found._repr_html_())):
        assert not {"b", "u", "i", "script"} & set(view.tags)
    assert page.tags.count("img") == 4
    assert all(text in page.text for text in (*names, target, signal))
    for file in ("campaign.csv", "spectra.csv"):
        with open(tmp_path / "out" / file, encoding="utf-8") as table:
            rows = list(csv.reader(table))
        assert rows[1][0] == "'=1+1.csv"
        assert not [cell for row in rows for cell in row if cell.startswith(("=", "@", "-<"))]
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == found.to_dict()


def test_the_plots_show_the_tables_numbers():
    found = small_campaign()
    ax = found.plot_trends(Figure()).axes[1]
    runs, line = ax.lines
    medians = [run["at"][1]["asd"]["median"] for run in found.to_dict()["runs"]]
    np.testing.assert_allclose(runs.get_ydata(), medians)
    np.testing.assert_allclose(runs.get_xdata(), 24 * np.arange(3) + 512 / 3600, atol=0.01, rtol=0)
    np.testing.assert_allclose(line.get_ydata()[8], np.median(found.trends[1].asd), rtol=1e-3)
    (points,) = found.plot_couplings(fig=Figure()).axes[0].lines
    np.testing.assert_allclose(points.get_ydata(), found.table["amplitude[s]"], rtol=0.01)
    assert len(found.plot_spectra(Figure()).axes[0].collections[0].get_segments()) == 3
    cells = found.plot_spectrogram(Figure()).axes[0].collections[0].get_array()
    spectrum = found.runs[2].record["spectrum"]["asd"]
    middle = np.median([run.record["spectrum"]["asd"][-1] for run in found.runs])
    assert cells[-1, -1] == pytest.approx(spectrum[-1] / middle, rel=0.005)
    with pytest.raises(InputError, match=r"choose from \['s'\]"):
        found.plot_couplings(["t"], Figure())


def test_a_missing_run_shows_as_a_gap_among_dates():
    found, first = small_campaign(), small_campaign().runs[0]

    def on(day):
        times = {key: first.record[key] + day * DAY for key in ("start", "middle", "stop")}
        return replace(first, record=first.record | times)

    axis = RunAxis(replace(found, runs=[on(day) for day in (4, 0, 1, 2)]))
    assert axis.rows == [1, 2, 3, 0]
    np.testing.assert_allclose(np.diff(axis.cells())[1::2], [0, 0, 0.6], rtol=0, atol=1e-6)
    axis.mark((ax := Figure().add_subplot()).xaxis)
    assert ax.xaxis.get_major_formatter()(axis.middles[0]) == "2016-03-01"
    assert len(ax.get_xticks()) >= 2


def test_runs_with_no_common_clock_are_drawn_by_their_number():
    axis = RunAxis(replace(small_campaign(), timeline=Timeline(Clock(), False, 0.0)))
    assert axis.middles.tolist() == [1, 2, 3]
    assert axis.label.startswith("piece")


def test_a_campaign_with_no_result_still_has_its_table_and_page(tmp_path):
    found = quick([tmp_path / "absent.csv"], out=tmp_path / "out")
    assert "absent.csv" in Page((tmp_path / "out" / "report.html").read_text("utf-8")).text
    assert not list((tmp_path / "out").glob("*.png"))
    assert "No result" in found.summary()
    with pytest.raises(InputError, match="no piece gave a result"):
        found.plot_spectra(Figure())
