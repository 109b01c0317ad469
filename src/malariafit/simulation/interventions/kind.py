"""What a kind of intervention is: its columns, its products, and what its rows do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import numpy as np
import pytensor.tensor as pt

from malariafit.arrays import Floats, Tensor, Tensors
from malariafit.biology.transmission.dynamics.effects import Effects
from malariafit.biology.transmission.dynamics.grid import Grid
from malariafit.constants import DAYS_PER_YEAR, OPEN_BAND_END_YEARS
from malariafit.errors import DataError
from malariafit.ops.elementary import power
from malariafit.ops.rounds import of_latest_round
from malariafit.simulation.calendar import Span
from malariafit.specification.options import Lookup
from malariafit.specification.parameters import Parameter

type Arrays = dict[str, Floats]

_TINY, NEARLY_ALL = 1e-12, 0.95


class Row(NamedTuple):
    """One round, or one stretch of a standing level, as it will run at a site.

    `day` and `until` are the simulator's days. A `factor` that names a parameter is the `product`.
    A number that the kind does not take is NaN. `origin` is the file and the row's number there.
    """

    kind: str
    date: str
    day: float
    until: float = np.inf
    product: str = ""
    coverage: float = np.nan
    factor: float = np.nan
    age_from: float = np.nan
    age_to: float = np.nan
    species: str = ""
    resistance: float = np.nan
    retention: float = np.nan
    correlation: float = np.nan
    dose_months: str = ""
    booster_coverage: float = np.nan
    course_month: float = np.nan
    booster_month: float = np.nan
    is_fitted: bool = False
    origin: tuple[str, int] = ("", 0)


class Delivery(NamedTuple):
    """So many `units` of a priced item on each of some `days`, for each person of some ages."""

    item: str
    days: Floats | float
    units: Floats | float
    age_from: Floats | float = 0
    age_to: Floats | float = OPEN_BAND_END_YEARS

    @classmethod
    def at_age(
        cls, item: str, days: Floats, units: Floats | float, age_years: Floats | float
    ) -> "Delivery":
        """Return one to the children who reach an age on each day."""
        return cls(item, days, units, age_years, age_years + 1 / DAYS_PER_YEAR)


def daily(row: Row, end_day: float) -> Floats:
    """Return the middle of each day on which a standing level holds."""
    return np.arange(row.day + 0.5, min(row.until, end_day))


def item_of(kind: "Kind", row: Row) -> str:
    """Return the item of a dose of a drug, which is named unless it is the usual one."""
    return kind.name if row.product == kind.usual["product"] else f"{kind.name}_{row.product}"


def refuse(origin: tuple[str, int], fault: str) -> NoReturn:
    raise DataError(f"{origin[0]}, row {origin[1]}: {fault}")


class Known(NamedTuple):
    """What a plan may rest on before any draw: a product's median numbers, and an option."""

    typical: Callable[[str], float]
    net_loss: str


@dataclass(frozen=True, eq=False)
class Family:
    """Products that have the same numbers. Each is a parameter such as pbo_half_life.

    Attributes
    ----------
    known
        The published products, each with its other spellings.
    published
        Returns one's numbers, by symbol.
    uncertain
        For a product, each standard normal term that moves it, with the symbols that the term
        stands for. A model that sets any of those has no such term.
    lasts_days
        Returns how long a round acts, from arrays of its numbers.
    """

    name: str
    symbols: tuple[Parameter, ...]
    known: Mapping[str, tuple[str, ...]]
    published: Callable[[str], Mapping[str, float]]
    credit: str = ""
    uncertain: Callable[[str], Mapping[str, Sequence[str]]] = lambda _: {}
    lasts_days: Callable[[Mapping[str, Floats]], Floats] | None = None


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of intervention: a round, whose `family` says how long it lasts, or a standing level.

    Attributes
    ----------
    columns
        Those that its rows may fill, besides their dates and whom they apply to. The first is
        required.
    usual
        The values of blank columns.
    check
        Returns what is wrong with a row, if anything is.
    arrays
        Returns numbers by row that its `effect` needs, besides those that every kind has.
    rewritten
        For a kind that stands for rows of others, returns a site's plan with those in its place.
    lingers_days
        How long a standing level can go on acting after it has ended.
    has_strata
        Whether its effect sets people apart, which doubles the work of the years from its first.
    has_plateau
        Whether its effect takes `Given.strength`, and so is nothing for any error below -2.
    delivered
        Returns what its rows use up before a day. By default it is the item of the kind's name,
        for each person whom a round covers, or for each year that a level covers one.
    """

    name: str
    effect: Callable[["Given"], Effects]
    columns: tuple[str, ...]
    is_round: bool = False
    synonyms: tuple[str, ...] = ()
    family: Family | None = None
    usual: Mapping[str, str | float] = field(default_factory=dict)
    check: Callable[[Row], str | None] = lambda _: None
    arrays: Callable[[Sequence[Row], Span], Arrays] = lambda rows, span: {}
    rewritten: Callable[[Sequence[Row], Known], list[Row]] | None = None
    lingers_days: float = 0
    has_strata: bool = False
    has_plateau: bool = True
    delivered: Callable[[Sequence[Row], float], Iterable[Delivery]] | None = None

    def deliveries(self, rows: Sequence[Row], end_day: float) -> Iterable[Delivery]:
        if self.delivered:
            return self.delivered(rows, end_day)
        if self.is_round:
            return (Delivery(self.name, row.day, row.coverage) for row in rows)
        return (Delivery(self.name, daily(x, end_day), x.coverage / DAYS_PER_YEAR) for x in rows)


class Room(NamedTuple):
    """The shapes that hold a kind's rows, at every site and time of one job.

    A round acts for `lags` steps. It may differ by age, and between `classes` of people who are
    easier or harder to reach.
    """

    products: tuple[str, ...]
    rows: int
    lags: int
    is_by_age: bool
    classes: int


class Setting(NamedTuple):
    """What any effect may read.

    Attributes
    ----------
    deviate
        Returns each site's standard normal deviate for an uncertain term, or 0 if there is none.
    treated : (site,)
        The share of cases treated effectively, before any row.
    """

    parameter: Lookup
    deviate: Lookup
    treated: Tensor
    grid: Grid
    steps: int
    species: tuple[str, ...]
    options: Mapping[str, str | int]


def strength_term(kind: str) -> str:
    return f"{kind} coverage"


@dataclass(frozen=True)
class Given:
    """A kind's rows as tensors, by (site, row, ...). `simulation.layout` says what they hold."""

    kind: Kind
    room: Room
    arrays: Tensors
    setting: Setting

    def __getitem__(self, name: str) -> Tensor:
        return self.arrays[name]

    def by_product(self, value: Callable[[str], Tensor]) -> Tensor:
        """Return by (site, row, 1) a number of each row's product, which may differ by site."""
        total = pt.zeros((*self["coverage"].type.shape, 1))
        for at, name in enumerate(self.room.products):
            total += self["product"][..., at, None] * pt.as_tensor(value(name))[..., None, None]
        return total

    def number(self, symbol: str) -> Tensor:
        return self.by_product(lambda name: self.setting.parameter(f"{name}_{symbol}"))

    @property
    def has_errors(self) -> bool:
        return not isinstance(self.setting.deviate(strength_term(self.kind.name)), float)

    @property
    def error(self) -> Tensor:
        """By (site, row, 1), the deviate z of how well a fitted row was carried out. Else 0."""
        deviate = pt.as_tensor(self.setting.deviate(strength_term(self.kind.name)))
        return (self["is_fitted"] * deviate[..., None])[..., None]

    @property
    def strength(self) -> Tensor:
        """By (site, row, class of reach), a row's real coverage over that which is listed.

        With C the coverage of all its date's rows, and z its `error`, so that data can take it to
        nothing::

            odds of C *= max(1 + z / 2, 0) ^ (2 coverage_sd)
        """
        if not self.has_errors:
            return pt.ones((1, 1, 1))
        exponent = 2 * self.setting.parameter("coverage_sd")
        odds = power(pt.maximum(1 + self.error / 2, _TINY), exponent)
        # A coverage of 1 has no odds, but it can fall as one that is nearly 1 does.
        total = pt.minimum(self["date_coverage"], pt.where(self.error < 0, NEARLY_ALL, 1))
        return odds / (1 - total + total * odds)

    @property
    def in_force(self) -> Tensor:
        """The share of each step in which a level holds, times `strength`, by (site, row, step)."""
        return self["in_force"] * self.strength

    def of_latest_round(self, *effects: Tensor, works: Tensor | None = None) -> list[Tensor]:
        """Return the means over everyone of what rounds do, from (site, row, lag) to `Effects`.

        A round counts in the share of people for whom it `works`.
        """
        share = self.strength if works is None else self.strength * works
        reached = self["reached"] * share[:, :, None, :, None]
        sites, rows, ages, classes, lags = reached.type.shape
        means = of_latest_round(
            reached.reshape((sites, rows, ages * classes, lags)),
            pt.stack(effects, axis=2),
            self["first_step"],
            self["dates"],
            self.setting.steps,
        ).reshape((sites, len(effects), ages, classes, self.setting.steps))
        means = means.sum(axis=3) / classes if classes > 1 else means[:, :, :, 0]
        return [means[:, at] for at in range(len(effects))]
