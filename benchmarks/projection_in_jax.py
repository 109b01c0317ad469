"""The obvious fast alternative: the same scheme through time in jitted JAX, with `lax.scan`.

It shares no numerical code with the package. It is given the package's age classes, first state and
series of conditions, so `projection.py` can check that the two agree before it times them.
"""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

jax.config.update("jax_enable_x64", True)

SHARES = ("T", "D", "P", "A", "U")
FIELDS = (*SHARES, "I_B", "I_CA", "I_D", "I_VA")
SUBSTEPS = 3


def hill(x, scale, shape, floor, gain=1.0):
    return floor + (1 - floor) / (1 + gain * jnp.exp(shape * jnp.log((x + 1e-30) / scale)))


def inverse_weight(exits):
    y = 1.5 * exits
    return 1 + (2 + y) / (2 + y + y * y)


def lag_weights(delay_days, step_days, lags):
    return jnp.maximum(1 - jnp.abs(lags - jnp.asarray(delay_days / step_days)[..., None]), 0)


def aged(fields, mixing, ages, days):
    """Return the fields, stacked, after people change group; and their changes by ageing."""

    def younger(x):
        return jnp.pad(x[..., :-1], ((0, 0), (0, 0), (0, 0), (1, 0)))

    x = sum(mixing[:, j, None, None] * fields[:, j, None] for j in range(len(mixing)))
    edge = x + ages.slope * (x - younger(x))
    edge = jnp.where(edge < 0, 0, edge)
    edge = jnp.concatenate([edge[:5] / jnp.maximum(edge[:5].sum(axis=0), 1), edge[5:]])
    return x, days * (ages.entering_daily * (younger(edge) - x) - ages.leaving_daily * (edge - x))


def people_step(p, old, change, exposure, treated, ages, days):
    """Return the next fields, and microscopy, the two incidences and infectivity."""
    age = ages.age_years

    def immunity(name, rate, pause, duration):
        gain = days * rate / (1 + rate * pause)
        return (2 * old[name] + change[name] + gain) / (2 + days / duration)

    def maternal(acquired, share, duration):
        return share * (acquired @ ages.mother_weights)[..., None] * jnp.exp(-365 * age / duration)

    I_B = immunity("I_B", exposure, p.u_B, p.d_B)
    force = exposure * p.b_0 * hill(I_B, p.I_B0, p.kappa_B, p.b_1)
    I_CA, I_D = immunity("I_CA", force, p.u_C, p.d_C), immunity("I_D", force, p.u_D, p.d_ID)
    I_VA = immunity("I_VA", force, p.u_V, p.d_V)
    phi = p.phi_0 * hill(I_CA + maternal(I_CA, p.P_M, p.d_M), p.I_C0, p.kappa_C, p.phi_1)
    f_D = 1 - (1 - p.f_D0) * hill(age, p.a_D, p.gamma_D, 0)
    f_V = 1 - (1 - p.f_V0) * hill(age, p.a_V, p.gamma_V, 0)
    found = hill(I_D, p.I_D0, p.kappa_D, p.d_1, f_D)
    I_V = I_VA + maternal(I_VA, p.P_VM, p.d_VM)
    theta = p.theta_0 * hill(I_V, p.I_V0, p.kappa_V, p.theta_1, f_V)

    infected = days * force
    out = {state: days / getattr(p, f"d_{state}") for state in SHARES}
    q = {state: inverse_weight(out[state]) for state in "TDP"}
    q["A"] = q["U"] = inverse_weight(infected + out["A"] + out["U"])
    kept = {state: q[state] * old[state] + change[state] for state in SHARES}
    stay = {state: 1 / (q[state] + out[state]) for state in "TDP"}
    T, D = kept["T"] * stay["T"], kept["D"] * stay["D"]
    P = (kept["P"] + out["T"] * T) * stay["P"]
    to_T, to_D = treated * stay["T"], (1 - treated) * stay["D"]
    to_P = out["T"] * to_T * stay["P"]
    Y = q["A"] * (1 - sum(old[s] for s in "TDP")) - sum(change[s] for s in "TDP")
    Y = (Y + out["P"] * P + out["D"] * D) / (
        q["A"] + infected * phi * (1 - out["P"] * to_P - out["D"] * to_D)
    )
    cases = infected * phi * Y
    T, D, P = T + to_T * cases, D + to_D * cases, P + to_P * cases
    A = (kept["A"] + infected * Y - cases + out["D"] * D) / (q["A"] + infected + out["A"])
    U = (kept["U"] + out["A"] * A) / (q["U"] + infected + out["U"])

    means = dict(zip(FIELDS, (T, D, P, A, U, I_B, I_CA, I_D, I_VA), strict=True))
    new = {name: old[name] + q.get(name, 2) * (means[name] - old[name]) for name in FIELDS}
    T, D, _, A, U = ((old[state] + new[state]) / 2 for state in SHARES)
    c_A = p.c_U + (p.c_D - p.c_U) * jnp.exp(p.gamma_I * jnp.log(found))
    infectivity = p.c_D * (D + p.c_T_ratio * T) + c_A * A + p.c_U * U
    outcomes = jnp.stack([T + D + found * A, 365 * force * phi * Y, 365 * force * theta * Y])
    return jnp.stack([new[name] for name in FIELDS]), outcomes, infectivity


def mosquito_step(p, state, infectivity, now, days):
    """Return the next state of one species, and its mean daily infectious bites."""
    L1, L2, L3, M, M_S, M_I, incubating = state
    late = p.d_2L * (p.mu_3L + 1 / p.d_3L) * 2 * p.d_3L * p.gambiae_mu_0
    b = p.gamma_L * p.mu_2L / p.mu_1L - p.d_1L / p.d_2L + (p.gamma_L - 1) * p.mu_2L * p.d_1L
    c = p.gamma_L * p.beta_L * p.mu_2L * p.d_1L / (p.mu_1L * late)
    ratio = (jnp.sqrt(b * b + 4 * c) - b) / 2
    K = p.gamma_L * (1 + ratio) * late / (ratio / (p.mu_2L * p.d_1L) - 1 / (p.mu_2L * p.d_2L) - 1)
    incubation = lag_weights(p.d_EIP, days, np.arange(len(incubating)))
    bites = 0
    for n in range(SUBSTEPS):
        crowding = days / (K * now["capacity"][n])
        dying, feeding = days * now["death"][n, 0], days * now["feeding"][n, 0]
        supply = L1 + days * p.beta_L * M
        b = 1 + days * (1 / p.d_1L + p.mu_1L) + p.mu_1L * crowding * L2
        L1 = 2 * supply / (b + jnp.sqrt(b * b + 4 * p.mu_1L * crowding * supply))
        crowded = p.mu_2L * p.gamma_L * crowding * (L1 + L2)
        L2 = (L2 + days * L1 / p.d_1L) / (1 + days * (1 / p.d_2L + p.mu_2L) + crowded)
        L3 = (L3 + days * L2 / p.d_2L) / (1 + days * (1 / p.d_3L + p.mu_3L))
        emerged, infected = days * L3 / (2 * p.d_3L), feeding * infectivity[n]
        q = inverse_weight(dying + feeding)
        M += q * (emerged - dying * M) / (q + dying)
        shift = (emerged - (dying + infected) * M_S) / (q + dying + infected)
        incubating = jnp.append(infected * (M_S + shift), incubating[:-1] * jnp.exp(-dying))
        M_S += q * shift
        shift = (incubation @ incubating - dying * M_I) / (q + dying)
        bites += now["biting"][n, 0] * (M_I + shift) / SUBSTEPS
        M_I += q * shift
    return (L1, L2, L3, M, M_S, M_I, incubating), bites


def total_of_outcomes(values, start, abundance, conditions, ages, nodes, days):
    """Return the sum of the three outcomes over all steps and age classes."""
    p = SimpleNamespace(**values)
    deviates, weights = nodes
    zeta = jnp.exp(jnp.sqrt(p.sigma2) * deviates - p.sigma2 / 2)
    relative = zeta[:, None] * (1 - p.rho * jnp.exp(-ages.age_years / p.a_0))
    people = ages.band_weights(np.zeros(1), ages.edges_years[-1:])[0]
    meals = (
        weights[:, None] * relative * people * jnp.exp(ages.age_years * (1 / 21 - 1 / p.mean_age))
    )
    meals = meals / meals.sum()
    latency = lag_weights(p.d_E, days, 1 + np.arange(len(start["past_bites"])))
    within = ((np.arange(SUBSTEPS) + 0.5) / SUBSTEPS - 0.5) * days
    gametocytes = lag_weights(p.d_G - within, days, np.arange(len(start["past_infectivity"])))

    def step(state, now):
        fields, mosquitoes, past_bites, past_infectivity = state
        old, change = (
            dict(zip(FIELDS, x, strict=True)) for x in aged(fields, now["mixing"], ages, days)
        )
        exposure = (latency @ past_bites * now["relative_bites"][0])[:, None, None] * relative
        drugs = SimpleNamespace(**values, d_P=now["d_P"], c_T_ratio=now["c_T_ratio"])
        fields, outcomes, c = people_step(drugs, old, change, exposure, now["treated"], ages, days)
        latest = now["share_of_meals"][0] @ (c * meals).sum(axis=(1, 2))
        past_infectivity = jnp.append(latest, past_infectivity[:-1])
        delayed = gametocytes @ past_infectivity
        mosquitoes, bites = mosquito_step(p, mosquitoes, delayed, now, days / SUBSTEPS)
        past_bites = jnp.append(abundance[0] * bites, past_bites[:-1])
        by_age = (outcomes * (now["group_share"][:, None] * weights)[..., None]).sum(axis=(1, 2))
        return (fields, mosquitoes, past_bites, past_infectivity), by_age

    groups = conditions["mixing"].shape[1]
    first = (
        np.stack([start[name].repeat(groups, axis=0) for name in FIELDS]),
        tuple(start[name][..., 0] for name in ("L1", "L2", "L3", "M", "M_S", "M_I", "incubating")),
        start["past_bites"][:, 0],
        start["past_infectivity"][:, 0],
    )
    # Checkpointing each step is the quickest way that was found for the gradient.
    return lax.scan(jax.checkpoint(step), first, conditions)[1].sum()
