"""Nets and spraying: who has them, how they decay, and what they do to a mosquito's feeding."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.dynamics.campaigns import NEARLY_ALL, Round, elapsed, latest
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, Grid
from malariafit.biology.transmission.dynamics.mosquitoes import by_species
from malariafit.constants import DAYS_PER_YEAR
from malariafit.ops.elementary import exp, log, logistic
from malariafit.specification.options import Lookup

_TINY = 1e-12


class Net(NamedTuple):
    """A new net kills with probability d_N0, and repels with r_N0, or r_NM once it is spent."""

    d_N0: Tensor
    r_N0: Tensor
    r_NM: Tensor
    half_life: Tensor
    retention: Tensor

    def decay(self, days: Floats) -> tuple[Tensor, Tensor, Tensor]:
        """Return the share of nets kept, r_N and d_N, u years after they were given.

        Griffin et al. 2010::

            kept = exp(-u / retention)        left = 2^(-u / half_life)
            d_N  = d_N0 left                  r_N  = r_NM + (r_N0 - r_NM) left
        """
        years = days / DAYS_PER_YEAR
        left = exp(-np.log(2) * years / self.half_life)
        killed = self.d_N0 * left
        repelled = pt.minimum(self.r_NM + (self.r_N0 - self.r_NM) * left, 1 - killed)
        return exp(-years / self.retention), repelled, killed


class Spray(NamedTuple):
    """The logits of being killed (l), feeding (k) and being deterred (m), and their slopes."""

    l_theta: Tensor
    l_gamma: Tensor
    k_theta: Tensor
    k_gamma: Tensor
    m_theta: Tensor
    m_gamma: Tensor
    k_0: Tensor

    def decay(self, days: Floats) -> tuple[Tensor, Tensor, Tensor]:
        """Return 1, r_S, and the probability of entering and then dying, u days after spraying.

        Sherrard-Smith et al. 2018, with s the logistic function::

            l   = s(l_theta + l_gamma u)        k = k_0 s(k_theta + k_gamma u)
            m   = s(m_theta + m_gamma u)        j = m + (1 - m) (1 - l - k)
            s_S = (1 - m) k / k_0               r_S = (1 - s_S) j / (j + (1 - m) l)
        """
        killed = logistic(self.l_theta + self.l_gamma * days)
        fed = logistic(self.k_theta + self.k_gamma * days)
        deterred = logistic(self.m_theta + self.m_gamma * days)
        away = deterred + (1 - deterred) * pt.maximum(1 - killed - self.k_0 * fed, 0)
        surviving = (1 - deterred) * fed
        repelled = (1 - surviving) * away / (away + (1 - deterred) * killed + _TINY)
        return pt.ones(days.shape), repelled, (1 - repelled) * (1 - surviving)


class _Groups(NamedTuple):
    """Those without and with one kind of protection, or everyone if there is none of it."""

    share: Tensor  # (substep, group)
    repelled: Tensor
    killed: Tensor
    mixing: Tensor  # (step, group, group)


def vector_control(
    parameter: Lookup,
    species: Sequence[str],
    nets: Sequence[Round[Net]],
    sprays: Sequence[Round[Spray]],
    grid: Grid,
    steps: int,
    *,
    doomed_bites: bool,
    merged: bool,
) -> dict[str, Tensor]:
    """Return the conditions that nets and spraying set, in each step.

    One attempt to feed on a person of group k ends in a bite (y), in a bite that the mosquito
    survives (w), or in its trying again (z). Griffin et al. 2010, with n the groups' shares::

        v = Phi_I - Phi_B (r_N + d_N)        z = Phi_I r_S + Phi_B (1 - r_S) r_N
        y = 1 - Phi_I + (1 - r_S) v          w = 1 - Phi_I + (1 - r_S) s_S v

        W = 1 - Q_0 + Q_0 sum(n w)           Z = Q_0 sum(n z)
        F = 1 / (d_seek / (1 - Z) + d_rest)
        death   = -F log(W exp(-mu_0 (d_seek + d_rest)) / (1 - Z exp(-mu_0 d_seek)))
        feeding = F Q_0 sum(n w) / W         biting = F Q_0 sum(n y) / W

    Without `doomed_bites`, those by mosquitoes that then die on a sprayed wall are left out, and
    biting is feeding.

    If the groups are `merged`, everyone has the mean protection, which is the same to a mosquito.
    There are then two more series, by (step, species): `bitten` is sum(n y), and
    `bitten_without_net` is what that would be with no nets, as a trap or a collector is.
    """
    net, spray = _groups(nets, grid, steps), _groups(sprays, grid, steps)
    groups = net.mixing.type.shape[1] * spray.mixing.type.shape[1]

    def crossed(of_nets: Tensor, of_sprays: Tensor) -> Tensor:
        """Return a product by (substep, 1, group), as the two kinds are independent."""
        return (of_nets[:, :, None] * of_sprays[:, None]).reshape((steps * SUBSTEPS, 1, groups))

    share = crossed(net.share, spray.share)
    r_N, d_N = (crossed(x, np.ones(spray.share.type.shape)) for x in (net.repelled, net.killed))
    r_S, d_S = (crossed(np.ones(net.share.type.shape), x) for x in (spray.repelled, spray.killed))
    mu_0, Q_0 = (by_species(parameter, species, symbol) for symbol in ("mu_0", "Q_0"))
    in_bed, indoors = (by_species(parameter, species, s)[:, None] for s in ("Phi_B", "Phi_I"))
    past_net = indoors - in_bed * (r_N + d_N)
    y = 1 - indoors + (1 - r_S) * past_net + _TINY
    w = 1 - indoors + (1 - r_S - d_S) * past_net + _TINY
    z = indoors * r_S + in_bed * (1 - r_S) * r_N
    mean_y, mean_w, mean_z = ((share * x).sum(axis=2) for x in (y, w, z))

    seeking, resting = parameter("d_seek"), parameter("d_rest")
    W, Z = 1 - Q_0 + Q_0 * mean_w, Q_0 * mean_z
    F = 1 / (seeking / (1 - Z) + resting)
    death = F * (mu_0 * (seeking + resting) - log(W / (1 - Z * exp(-mu_0 * seeking))))
    feeding = F * Q_0 * mean_w / W

    def by_step(series: Tensor) -> Tensor:
        return series.reshape((steps, SUBSTEPS, *series.type.shape[1:]))

    of_mosquitoes = {
        "death": by_step(death),
        "feeding": by_step(feeding),
        "biting": by_step(feeding * mean_y / mean_w if doomed_bites else feeding),
    }
    if merged:
        without_net = 1 - indoors[:, 0] * (share * r_S).sum(axis=2)
        alike = pt.as_tensor_variable(np.ones((steps, len(species), 1)))
        return {
            "mixing": alike[:, :1],
            "group_share": alike[:, 0],
            "relative_bites": alike,
            "share_of_meals": alike,
            "bitten": by_step(mean_y).sum(axis=1) / SUBSTEPS,
            "bitten_without_net": by_step(without_net).sum(axis=1) / SUBSTEPS,
            **of_mosquitoes,
        }
    mixing = net.mixing[:, :, None, :, None] * spray.mixing[:, None, :, None, :]
    shares, bitten, fed_on = (by_step(x).sum(axis=1) for x in (share, share * y, share * w))
    return {
        "mixing": mixing.reshape((steps, groups, groups)),
        "group_share": shares[:, 0] / SUBSTEPS,
        "relative_bites": bitten / bitten.sum(axis=2, keepdims=True) * SUBSTEPS / (shares + _TINY),
        "share_of_meals": fed_on / fed_on.sum(axis=2, keepdims=True),
        **of_mosquitoes,
    }


def _groups(
    rounds: Sequence[Round[Net]] | Sequence[Round[Spray]], grid: Grid, steps: int
) -> _Groups:
    """Return who is protected by nets, or by spraying, and how well.

    With h_i the share whose latest round is i, and who have kept what it gave::

        protected = sum_i h_i        repelled = sum_i h_i r_i / protected        and likewise killed
    """
    starts_days = grid.substep_starts_days(steps)
    nothing = pt.as_tensor_variable(np.zeros((len(starts_days), 1)))
    if not rounds:
        return _Groups(nothing + 1, nothing, nothing, pt.as_tensor_variable(np.ones((steps, 1, 1))))

    def before(series: Tensor) -> Tensor:
        return pt.concatenate([np.zeros(1), series[:-1]])

    reached, decays, missed = [], [], pt.ones(())
    for each in rounds:
        after, since_days = elapsed(np.array(each.day), starts_days, grid.step_days / SUBSTEPS)
        coverage = NEARLY_ALL * each.coverage
        reached.append(after * coverage)
        decays.append(each.product.decay(since_days))
        so_far = after.reshape(steps, SUBSTEPS).mean(axis=1)
        missed = missed * (1 - coverage * so_far) / (1 - coverage * before(so_far))
    kept, repels, kills = map(pt.stack, zip(*decays, strict=True))
    holding = pt.stack(latest(reached)) * kept
    protected = holding.sum(axis=0)
    repelled, killed = ((holding * x).sum(axis=0) / (protected + _TINY) for x in (repels, kills))

    # Of each group in a step, the share that was unprotected in the step before.
    now = protected.reshape((steps, SUBSTEPS)).sum(axis=1) / SUBSTEPS
    were_without = 1 - before(now)
    stayed = were_without * missed / (1 - now + _TINY)
    joined = (were_without * (1 - missed) + _TINY) / (now + _TINY)
    from_without = pt.minimum(pt.stack([stayed, joined], axis=1), 1)
    return _Groups(
        pt.stack([1 - protected, protected], axis=1),
        pt.concatenate([nothing, repelled[:, None]], axis=1),
        pt.concatenate([nothing, killed[:, None]], axis=1),
        pt.stack([from_without, 1 - from_without], axis=2),
    )
