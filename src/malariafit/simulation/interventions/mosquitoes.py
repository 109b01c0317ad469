"""Factors on mosquitoes' breeding, as larviciding gives, and on their bites."""

from collections.abc import Iterator, Sequence

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology.transmission.dynamics.effects import Effects
from malariafit.constants import DAYS_PER_YEAR
from malariafit.ops.elementary import power
from malariafit.simulation.interventions.kind import Delivery, Given, Kind, Row, daily

_LEAST_FITTED = 1e-3  # a factor of 0 has no power that is 1


def _factor(given: Given) -> Tensor:
    """Return each row's number, or its named parameter. A fitted number is uncertain.

    With z the row's `error`, so that data can take it to nothing, or beyond::

        factor = listed ^ (1 + z / 2)
    """
    listed = given["factor"][..., None]
    unnamed = 1 - given["product"].sum(axis=2, keepdims=True)
    listed = pt.maximum(listed, _LEAST_FITTED * given["is_fitted"][..., None])
    real = power(listed, 1 + given.error / 2)
    return unnamed * real + given.by_product(given.setting.parameter)


def _on_breeding(given: Given) -> Effects:
    change = (given["in_force"] * (_factor(given) - 1))[:, :, None] * given["species"][..., None]
    return Effects(breeding=1 + change.sum(axis=1))


def _on_bites(given: Given) -> Effects:
    holding = given["in_force"]
    held, bites = (x.sum(axis=1, keepdims=True) for x in (holding, holding * _factor(given)))
    return Effects(held=held, held_bites=bites)


def _delivered(rows: Sequence[Row], end_day: float) -> Iterator[Delivery]:
    """Yield the time for which any factor is below 1 or named, whatever its species."""
    if days := [np.floor(daily(row, end_day)) for row in rows if row.factor < 1]:
        yield Delivery(rows[0].kind, np.unique(np.concatenate(days)) + 0.5, 1 / DAYS_PER_YEAR)


MOSQUITOES = Kind(
    "mosquitoes",
    _on_breeding,
    ("factor", "species"),
    synonyms=("larviciding", "larval source management", "lsm"),
    has_plateau=False,
    delivered=_delivered,
)
BITES = Kind("bites", _on_bites, ("factor",), has_plateau=False, delivered=_delivered)
