# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Refit the 2014 model to your own data
#
# Your data are a workbook, a folder of CSV files or DataFrames; `mf.init("study")` writes a
# workbook to fill in. Here the bundled example stands in. It is **simulated**, so the true values
# are known and it runs offline.

# %%
# %matplotlib inline
import tempfile

import malariafit as mf

with tempfile.TemporaryDirectory() as folder:
    mf.load("simulated2014").write(folder)
    data = mf.read(folder)  # or mf.read("study/data.xlsx")
data["prevalence"].head()

# %% [markdown]
# `data.notes` lists all that was converted or assumed. A few sites cannot inform every parameter,
# so `mf.read("griffin2014", folder)` pools yours with the paper's 47.

# %% [markdown]
# A model is its mechanisms and priors. `replace` returns a changed copy: a prior frees a
# parameter, and a number fixes it.

# %%
model = mf.model("griffin2014").replace(name="mine", priors={"phi_0": mf.Beta(8, 2), "d_U": 110})
mf.models("griffin2014", model)

# %%
fit = mf.fit(model, data, seed=1)
mf.summary(fit).round(3)

# %% [markdown]
# The example was simulated from the published medians, so here the orange points are the truth.

# %%
mf.plots.parameters(fit)

# %% [markdown]
# `mf.summary(fit, local=True)` adds each site's EIR, on the log scale.
#
# ## Does it fit?
#
# Each band holds 95% of the data that the fitted model would produce.

# %%
checks = mf.ppc(fit)
mf.plots.observations(checks, "clinical_incidence")

# %% [markdown]
# ## Use it

# %%
predictions = mf.predict(fit, eir=[1, 10, 100], treated=0.4, ages=[0, 5])
predictions[predictions["quantity"] == "clinical_incidence"]

# %%
mf.plots.incidence_curves(fit)

# %% [markdown]
# `fit.save("fit.nc")` keeps all of this in one file, and `mf.report(fit, "report.html")` writes a
# page to send to a colleague.
