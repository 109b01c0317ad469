from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import REFERENCE, quiet, quiet_fit, small_model, small_tables

import malariafit as mf
from malariafit.applications.comparing import problem_of
from malariafit.inference.sensitivity import power_scaling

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
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)
    assert not {"script", "link"} & page.tags
    for words in ("SIMULATED", "predicts best", "This fit has converged", "has not converged"):
        assert words in page.text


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
    assert figure.axes[2].get_title("left") == AWKWARD


def test_a_report_does_not_replace_a_fit(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    with pytest.raises(mf.InputError, match="is a saved fit"):
        mf.report(small_fit, tmp_path / "fit.nc")


def test_every_plot_is_a_figure_that_says_its_data_are_simulated(small_fit):
    arguments = {
        "observations": (quiet(mf.ppc, small_fit, draws=100), "pcr"),
        "comparison": (quiet(mf.compare, [small_fit] * 2, progress=False),),
    }
    for name in set(mf.plots.__all__) - {"bistability", "pregnancy"}:  # those are other papers'
        figure = getattr(mf.plots, name)(*arguments.get(name, (small_fit,)))
        assert isinstance(figure, Figure)
        assert figure.get_suptitle() == "Simulated data"


def test_the_data_plot_shows_the_observed_rates(small_fit):
    axes = mf.plots.observations(quiet(mf.ppc, small_fit, draws=100), "clinical_incidence").axes[0]
    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    assert sorted(heights) == pytest.approx(sorted([9 / 40, 21 / 45, 30 / 90]))


def test_a_parameter_that_the_data_barely_touch_is_sensitive_to_its_prior(small_fit):
    table = power_scaling(problem_of(small_fit).priors, small_fit.tree).set_index("parameter")
    assert table.loc["d_U", "prior"] > 0.05
    assert table.loc["d_U", "prior"] > table.loc["d_U", "likelihood"]
    assert table.loc["I_C0", "prior"] < table.loc["I_C0", "likelihood"]
