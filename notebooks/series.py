# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fitting through time
#
# A SIMULATED site has cases, surveys and catches for each quarter of three years, and two rounds
# of mass treatment in 2021. For real series, give `mf.fit` the dataset `"prism"` or your workbook.

# %%
# %matplotlib inline
import pandas as pd

import malariafit as mf

data, truth = mf.simulate("griffin2014_dynamic", sites=1, seed=1)
data["interventions"].filter(["date", "kind", "product", "coverage"])

# %%
fit = mf.fit("griffin2014_dynamic", data, seed=1)
mf.summary(fit).merge(truth)[["parameter", "median", "low", "high", "value"]].round(2)

# %% [markdown]
# ## What did the drugs avert?
#
# The fitted past is run again without each round, and without both. The second round finds fewer
# infections to clear, so the parts need not add up.

# %%
averted = mf.project(fit, years=0, by="total", ages=[0, 100], against="each", draws=200)
averted.filter(regex="against|incidence_averted").round(3)

# %% [markdown]
# ## What next?
#
# Plans are added to what was done. The bands widen after 2022, as the free curve is no longer
# held by data. Cases averted are paired by draw, so they are surer than either forecast.

# %%
plan = pd.DataFrame(
    {"scenario": ["better care"], "date": "2023-01-01", "kind": "treatment", "coverage": 0.8}
)
forecast = mf.project(fit, years=2, by="month", ages=[0, 5], interventions=plan, draws=200)
mf.plots.projection(forecast)
