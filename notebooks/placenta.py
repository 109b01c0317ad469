# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Placental infection (Walker et al. 2013)
#
# Placental malaria is worst in first pregnancies. Here is what the published model says.

# %%
# %matplotlib inline
import malariafit as mf

mf.plots.pregnancy(mf.pregnancy([1, 10, 100], parameters="walker2013"))

# %% [markdown]
# ## Fit it to histology
#
# The paper's counts by gravidity are not public, so these are **simulated**, woman by woman, for
# its two sites. Your own table needs a site, a gravidity and whichever classes were counted.

# %%
data, truth = mf.simulate("walker2013", seed=1)
data["histology"]

# %%
fit = mf.fit("walker2013", data, seed=1)
mf.summary(fit).merge(truth)[["parameter", "median", "low", "high", "value"]].round(4)

# %% [markdown]
# `value` is the truth. The two rates are well known, but the shape of immunity is not, and the loss
# of pigment has only an upper limit.

# %%
mf.plots.observations(mf.ppc(fit), "histology")

# %% [markdown]
# ## Is there immunity at all?
#
# Each mechanism of the paper's Table S3 is a bundled model. Without any, the fit is far worse.
# `compare` warns that with ten rows its approximations are rough. `refit=True` would mend that.

# %%
naive = mf.fit("walker2013_no_immunity", data, seed=1)
mf.compare([fit, naive])[["model", "p_d", "dic", "elpd_diff", "elpd_diff_se"]].round(1)
