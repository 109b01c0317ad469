# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Predictive checks
#
# A fit can converge, and even win a comparison, and still miss the data. A predictive check asks
# whether the fitted model could have produced them. The surveys here are **simulated**, with an
# immunity that hides infections from microscopy. We fit a model that lacks it.

# %%
# %matplotlib inline
import numpy as np

import malariafit as mf

example = mf.load("simulated2014")
data = mf.read(sites=example["sites"], prevalence=example["prevalence"].assign(simulated=True))
wrong = mf.model("griffin2014_no_detection_immunity")

# %% [markdown]
# ## Before fitting
#
# The priors should allow the data, and rule out little. The priors on the dispersions are so
# vague that these bands cover every share.

# %%
mf.plots.observations(mf.ppc(wrong, data=data, prior=True, draws=500), "microscopy")

# %% [markdown]
# ## After fitting
#
# Most rows lie inside their bands, because the model's dispersion has grown to cover its misfit.

# %%
fit = mf.fit(wrong, data, seed=1)
rows = mf.ppc(fit)
print(*rows.attrs["notes"], sep="\n")
mf.plots.observations(rows, "microscopy")

# %% [markdown]
# The pooled checks show what coverage hides: a bias that changes sign with age.

# %%
mf.ppc(fit, by="group").round(3)

# %% [markdown]
# ## A check of your own
#
# `replicate` returns the replicated counts. Here the statistic is the share of all positives who
# are 15 or older.

# %%
replicates = mf.replicate(fit)["positive"].to_numpy()
adults = (rows["age_from"] >= 15).to_numpy()
observed = rows["observed"][adults].sum() / rows["observed"].sum()
predicted = replicates[:, adults].sum(axis=1) / replicates.sum(axis=1)
print(f"Observed {observed:.3f}; predicted", np.quantile(predicted, [0.025, 0.975]).round(3))

# %% [markdown]
# These replicates reuse each study's fitted effect. `effects="new"` draws it afresh, and so asks
# how well a new study at the same sites would be predicted.
