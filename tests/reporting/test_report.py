import base64
import io
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import font_manager, get_data_path
from matplotlib.figure import Figure
from support import (
    REFERENCE,
    needs_field_data,
    quiet,
    quiet_fit,
    small_model,
    small_tables,
    with_only_free,
)

import malariafit as mf
from malariafit.datasets.griffin2014 import PLACES
from malariafit.inference.sensitivity import power_scaling
from malariafit.modelling.model import problem_of
from malariafit.progress import Progress
from malariafit.reporting import lettering
from malariafit.reporting.embedding import data_url
from malariafit.reporting.page import _comparison
from malariafit.reporting.pair_plots import _regions
from malariafit.workflow.compare import Comparison
from malariafit.workflow.fitted_sites import place_names

SMALL_PRIORS = (3, 0.3), (40, 0.5), (150, 0.4)
AWKWARD = "<b>Bed & breakfast</b> $x^$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_report_of_two_fits_is_self_contained_and_gives_each_a_verdict(small_fit, tmp_path):
    fits = {"long": small_fit, "short": REFERENCE / "format1.nc"}
    page = Page(mf.report(fits, tmp_path / "report.html", progress=False))
    assert all(link.startswith(("data:image/svg+xml", "#")) for link in page.links)
    assert not {"script", "link"} & page.tags
    for words in ("SIMULATED", "predicts best", "This fit has converged", "has not converged"):
        assert words in page.text


def test_the_verdict_on_a_tie_is_the_one_that_allows_for_short_fits():
    fits = dict.fromkeys(["one", "copy"], mf.open_fit(REFERENCE / "format1.nc"))
    compared = Comparison.of(fits, "row", False, None, Progress(shown=False))
    assert _comparison(compared)["close_rivals"] == ["copy"]
    assert _comparison(replace(compared, tied_with_best=[]))["close_rivals"] == []


def test_the_report_gives_each_sites_eir(small_fit, tmp_path):
    page = Page(mf.report(small_fit, tmp_path / "report.html", progress=False))
    eir = np.exp(small_fit.posterior["log_eir"].sel(site="007").median().item())
    assert f"eir[007]{eir:.4g}" in page.text


def test_users_text_stays_text(small_fit, tmp_path):
    tables = {name: table.replace("007", AWKWARD) for name, table in small_tables().items()}
    fit = quiet_fit(
        small_model().replace(name=AWKWARD), tables, seed=0, draws=30, tune=50, chains=2
    )
    page = Page(mf.report([fit, fit], tmp_path / "report.html", progress=False))
    assert "b" not in page.tags
    assert f"{AWKWARD}, " in page.text
    figure = mf.plots.observations(quiet(mf.ppc, fit), "microscopy")
    assert AWKWARD in [axes.get_title("left") for axes in figure.axes]


@pytest.fixture
def only_matplotlibs_fonts(monkeypatch):
    own = [f for f in font_manager.fontManager.ttflist if f.fname.startswith(get_data_path())]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(lettering, "_family_with", lettering._family_with.__wrapped__)


def sites_named(*names):
    counts = {"observed": 3, "median": 4, "low": 1, "high": 8, "denominator": 7e4, "inside": True}
    rows = pd.DataFrame({"site": names, "age_from": 0, "age_to": 100, **counts})
    return mf.plots.observations(rows.assign(kind="", measure="pcr", tail_probability=1), "pcr")


def test_letters_that_no_font_here_has_are_left_to_the_browser(only_matplotlibs_fonts, tmp_path):
    name = "ጅማ 勐腊 <b>"
    tables = {key: table.replace("007", name) for key, table in small_tables().items()}
    fit = quiet_fit(small_model(), tables, seed=0, draws=30, tune=50, chains=2)
    with warnings.catch_warnings(action="error"):
        page = Page(mf.report(fit, tmp_path / "report.html", progress=False))
    drawings = [link.partition(",")[2] for link in page.links if "svg+xml" in link]
    texts = ["".join(ElementTree.XML(base64.b64decode(each)).itertext()) for each in drawings]
    assert sum(name in text for text in texts) >= 2  # its incidence and its prevalence


@pytest.mark.filterwarnings("ignore:Glyph 1")
def test_a_control_character_in_a_name_does_not_break_a_drawing():
    drawing = data_url(sites_named("north\x01east")).partition(",")[2]
    assert "north east" in "".join(ElementTree.XML(base64.b64decode(drawing)).itertext())


def test_the_reports_quicker_ticks_have_the_labels_and_places_of_real_ones():
    def labels(svg):
        texts = ElementTree.XML(svg).iter("{http://www.w3.org/2000/svg}text")
        return sorted(
            (t.text, round(float(t.get("x", 0))), round(float(t.get("y", 0)))) for t in texts
        )

    real, names = io.StringIO(), list("abcdefg")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        sites_named(*names).savefig(real, format="svg")
    quick = sites_named(*names)
    drawing = base64.b64decode(data_url(quick).partition(",")[2])
    assert not quick.axes[0].xaxis.get_visible()
    assert labels(drawing) == labels(real.getvalue())


def test_a_png_that_lacks_letters_gives_one_plain_warning(only_matplotlibs_fonts):
    with pytest.warns(UserWarning) as caught:
        sites_named("勐腊县").savefig(io.BytesIO(), format="png")
    assert [each.category for each in caught] == [mf.FitWarning]
    assert "Save the plot as .svg" in str(caught[0].message)


def test_any_font_that_has_the_letters_draws_them(only_matplotlibs_fonts):
    with warnings.catch_warnings(action="error"):
        sites_named("Ⓐⓑ").savefig(io.BytesIO(), format="png")  # STIX has them, and DejaVu not


def test_no_text_of_a_packed_figure_is_cut_off_or_overlaps_another_panel():
    figure = sites_named(*(f"Health centre of the upper valley, number {n}" for n in range(12)))
    figure.draw_without_rendering()
    parts = [*figure.axes, *figure.texts, *figure.legends]
    for box in (boxes := [part.get_tightbbox() for part in parts]):
        assert box.count_overlaps(boxes) == 1
        assert figure.bbox.count_contains(box.corners()) == 4


def test_a_report_does_not_replace_a_fit(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    with pytest.raises(mf.InputError, match="is a saved fit"):
        mf.report(small_fit, tmp_path / "fit.nc")


def test_every_plot_is_a_figure_that_says_its_data_are_simulated(small_fit):
    arguments = {
        "observations": (quiet(mf.ppc, small_fit, draws=100), "pcr"),
        "comparison": (quiet(mf.compare, [small_fit] * 2, progress=False),),
    }
    of_other_results = {"bistability", "burden", "pregnancy", "projection", "series"}
    for name in set(mf.plots.__all__) - of_other_results:
        figure = getattr(mf.plots, name)(*arguments.get(name, (small_fit,)))
        assert isinstance(figure, Figure)
        assert figure.get_suptitle() == "Simulated data"


def test_the_data_plot_shows_the_observed_rates(small_fit):
    axes = mf.plots.observations(quiet(mf.ppc, small_fit, draws=100), "clinical_incidence").axes[0]
    heights = np.concatenate([line.get_ydata() for line in axes.lines if line.get_marker() in "oD"])
    assert sorted(heights) == pytest.approx(sorted([9 / 40, 21 / 45, 30 / 90]))


def test_panels_are_in_order_of_transmission_and_give_the_eir_and_the_sample(small_fit):
    every = mf.plots.observations(quiet(mf.ppc, small_fit, draws=50)[::-1], "microscopy").axes
    eirs = np.exp(small_fit.posterior["log_eir"]).median(["chain", "draw"]).to_series()
    assert [axes.get_title("left") for axes in every] == eirs.sort_values().index.tolist()
    assert every[0].texts[0].get_text() == f"EIR {eirs.min():.2g} · n = 120"


@needs_field_data
def test_each_of_the_47_sites_has_a_place_name_of_its_own():
    names = place_names(mf.load("griffin2014"))
    assert names["owusu"] == "Kintampo, Ghana"
    assert names.is_unique
    assert set(names.index) == set(PLACES)


def test_each_sites_prior_is_that_of_the_table(small_fit):
    bars = mf.plots.site_eirs(small_fit).axes[0].collections[0].get_segments()
    expected = [[eir * np.exp(z * sd) for z in (-1.96, 1.96)] for eir, sd in SMALL_PRIORS]
    np.testing.assert_allclose([bar[:, 0] for bar in bars], expected, rtol=1e-4)


def test_the_regions_of_a_pair_hold_half_and_nineteen_twentieths_of_the_draws():
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
    axes = Figure().add_subplot()
    _regions(axes, *draws.T)
    held = [each.get_paths()[0].contains_points(draws).mean() for each in axes.collections]
    assert held == pytest.approx([0.95, 0.5], abs=0.04)


@pytest.mark.parametrize(
    ("words", "opening"),
    [
        (["pairs", "--parameter=b_0", "--parameter=d_U", "--out=f.pdf"], b"%PDF"),
        (["microscopy", "--site=007", "--out=f.svg"], b"<?xml"),
    ],
)
def test_the_command_saves_a_figure(run, tmp_path, monkeypatch, words, opening):
    monkeypatch.chdir(tmp_path)
    assert run("plot", words[0], REFERENCE / "format1.nc", *words[1:])[0] == 0
    content = next(tmp_path.iterdir()).read_bytes()
    assert content.startswith(opening)
    assert b"/Type3" not in content


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["microscopi"], "Did you mean 'microscopy'"),
        (["microscopy", "--site=Manhica"], "Did you mean 'Manhiça'"),
        (["pairs", "--parameter=b_0"], "from two to 8"),
        (["traces", "--site=007"], "Leave some out"),
        (["series"], "no dates"),
    ],
)
def test_the_command_says_why_it_cannot(run, tmp_path, words, remedy):
    found = run("plot", words[0], REFERENCE / "format1.nc", *words[1:], "--out", tmp_path / "f.pdf")
    assert found[0] == 2
    assert remedy in found[2]


@pytest.mark.slow
def test_a_fit_of_sites_alone_has_no_sensitivity_to_plot(small_data):
    fit = quiet_fit(with_only_free(small_model()), small_data, chains=1, tune=10, draws=10, seed=0)
    with pytest.raises(mf.InputError, match="no global parameters"):
        mf.plots.prior_sensitivity(fit)


def test_a_parameter_that_the_data_barely_touch_is_sensitive_to_its_prior(small_fit):
    table = power_scaling(problem_of(small_fit).priors, small_fit.tree).set_index("parameter")
    assert table.loc["d_U", "prior"] > 0.05
    assert table.loc["d_U", "prior"] > table.loc["d_U", "likelihood"]
    assert table.loc["I_C0", "prior"] < table.loc["I_C0", "likelihood"]


def test_sensitivity_follows_each_components_share_of_a_normal_posteriors_precision():
    # Both are centred on 0, so scaling either only narrows the posterior, by its share.
    draws = np.random.default_rng(0).normal(0, (1 + 4) ** -0.5, (4, 5000))
    sample = ("chain", "draw")
    by_row = np.repeat(-0.5 * draws[..., None] ** 2, 4, axis=2)
    groups = {
        "posterior": {"x": (sample, draws)},
        "log_likelihood": {"y": ((*sample, "row"), by_row)},
    }
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    with warnings.catch_warnings(action="error"):
        table = power_scaling({"x": mf.Normal(0, 1)}, tree)
    assert table["likelihood"].item() / table["prior"].item() == pytest.approx(4, rel=0.05)
