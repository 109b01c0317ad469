"""Regressions and pooling for a parameter of sites: the formulas, their parameters and designs.

On the log or logit scale, a formula gives site s the value::

    centre + sum over terms of x_s log(ratio) + sum over groupings of sd z[level of s] slope_s

with z ~ Normal(0, 1). A term's x is 0 or 1, or is centred and counted in a round step.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.errors import DataError, ModelError, suggest
from malariafit.specification.parameters import NON_NEGATIVE, REAL, SHARE, Parameter

NO_FORMULA = "none"
#: Ends the name of the sites' values of a parameter that is one number without a formula.
BY_SITE = "_by_site"
_EXAMPLE = '"1 + altitude + (1 | district)"'
# Model files are data, so a formula reaches these functions and no others.
_MATHS = {"log": np.log, "log10": np.log10, "sqrt": np.sqrt, "exp": np.exp, "abs": np.abs}
_FUNCTIONS = (*_MATHS, "I", "C", "T", "scale", "center", "poly", "bs")
_ROUND_STEPS = np.array([1, 2, 5, 10])
# The share of a term's spread that the earlier terms must leave unexplained.
_LEAST_OWN_SPREAD = 0.01

type Locate = Callable[[int], str]  # from a row's position to its file and number


@dataclass(frozen=True)
class SiteFormula:
    """An option that holds a formula over the sites table, and names what that brings.

    Attributes
    ----------
    subject
        Starts the names of the option, of its parameters and of their dimensions.
    describes
        The parameters that follow the formula.
    own
        For a parameter that has a value for each site or group even without a formula, the
        column that names those. Each keeps a deviation of its own.
    """

    subject: str
    meaning: str
    describes: tuple[str, ...]
    is_share: bool
    own: str | None = None
    default: str = NO_FORMULA

    def parse(self, value: object) -> str:
        text = " ".join(str(value).split()).removeprefix("~").strip()
        if text.casefold() == NO_FORMULA:
            return NO_FORMULA
        _parsed(text)
        return text

    @property
    def option(self) -> str:
        return f"{self.subject}_model"

    @property
    def typical(self) -> str:
        return f"{self.subject}_typical"

    @property
    def ratio(self) -> str:
        return f"{self.subject}_odds_ratio" if self.is_share else f"{self.subject}_ratio"

    @property
    def sd(self) -> str:
        return f"{self.subject}_sd"

    @property
    def deviate(self) -> str:
        return f"{self.subject}_deviate"

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The parameters to which a model gives priors."""
        return (self.typical, self.ratio, self.sd) if self.own else (self.ratio, self.sd)


EIR = SiteFormula("eir", "a formula for each site's log EIR", ("log_eir",), False, "site")
TREATED = SiteFormula(
    "treated", "a formula for the logit of the share treated", ("treated",), True, "treatment_group"
)
DETECTED = SiteFormula(
    "detected", "a formula for the logit of each site's r_W and r_P", ("r_W", "r_P"), True
)
PROPHYLAXIS = SiteFormula("prophylaxis", "a formula for each site's log d_P", ("d_P",), False)
FORMULAS = {each.option: each for each in (EIR, TREATED, DETECTED, PROPHYLAXIS)}
COEFFICIENTS = tuple(name for each in FORMULAS.values() for name in each.coefficients)


def _declared(formula: SiteFormula, what: str, ratio_sd: float, sd: float) -> Iterator[Parameter]:
    subject = formula.subject
    yield Parameter(
        formula.ratio,
        f"factor by which a term multiplies {what}",
        dimension=f"{subject}_term",
        default_prior=f"LogNormal(0, {ratio_sd:g})",
    )
    yield Parameter(
        formula.sd,
        f"spread of the log of {what} between a grouping's levels",
        NON_NEGATIVE,
        dimension=f"{subject}_grouping",
        default_prior=f"HalfNormal({sd:g})",
    )
    yield Parameter(
        formula.deviate,
        f"a level's deviation, in {formula.sd}",
        REAL,
        dimension=f"{subject}_level",
        default_prior="Normal(0, 1)",
    )


PARAMETERS = (
    Parameter(
        EIR.typical, "EIR of a typical site", unit="per year", default_prior="LogNormal(0, 4)"
    ),
    *_declared(EIR, "the EIR", 1.5, 2),
    Parameter(
        TREATED.typical, "share treated at a typical site", SHARE, default_prior="Beta(2, 3)"
    ),
    *_declared(TREATED, "the odds of treatment", 1, 1),
    *_declared(DETECTED, "the odds that a case is found", 1, 1),
    *_declared(PROPHYLAXIS, "d_P", 0.5, 0.5),
)


def chosen_formulas(options: dict[str, str | int]) -> dict[SiteFormula, str]:
    """Return the text of each formula that a model's options set."""
    texts = {each: str(options.get(name, NO_FORMULA)) for name, each in FORMULAS.items()}
    return {each: text for each, text in texts.items() if text != NO_FORMULA}


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's level, and what that level's deviation is multiplied by: 1, or a term."""

    name: str
    levels: list[str]
    codes: Indices
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Design:
    """A formula worked out for some rows. If the rows have their own deviations, those are last."""

    terms: list[str]
    columns: Floats  # (row, term)
    groupings: list[Grouping]

    @property
    def levels(self) -> list[str]:
        """The labels of every grouping's levels, end to end."""
        return [f"{each.name}={level}" for each in self.groupings for level in each.levels]

    def deviates_by_row(self, deviates: Tensor) -> list[Tensor]:
        """Return each grouping's z times its slope, from the z of all the `levels`."""
        starts = np.cumsum([0, *(len(each.levels) for each in self.groupings)])
        pairs = zip(starts, self.groupings, strict=False)
        return [deviates[start + each.codes] * each.slopes for start, each in pairs]


def design_of(
    formula: SiteFormula, text: str, sites: pd.DataFrame, locate: Locate, basis: int | None = None
) -> Design:
    """Return the design of a sites table, with a row for each site or each of `formula.own`.

    Centres, steps and categories come from the first `basis` sites, so that adding new sites
    below those leaves the meaning of the coefficients as it was.
    """
    description, where = _parsed(text), f'{formula.option} "{text}"'
    groups, description.group_terms = description.group_terms, []
    by = [[component.name for component in term.factor.components] for term in groups]
    slopes = [None if term.expr.name == "Intercept" else term.expr.name for term in groups]
    covariates = sorted(description.var_names - {""})
    names = list(dict.fromkeys([*covariates, *(name for each in by for name in each)]))
    sites = sites.reset_index(drop=True)
    _check_columns(sites, names, where, locate)
    for name in covariates:
        _check_covariate(sites[name], basis, f"C({name}" in text.replace(" ", ""), where, locate)
    if formula.own:
        _check_constant_within(sites, formula.own, names, where)
        sites = sites.drop_duplicates(formula.own)
    count = len(sites) if basis is None else int((sites.index < basis).sum())
    terms, columns, slices = _terms(description, sites, count, where, locate)

    pairs = [pair for pair in zip(by, slopes, strict=True) if pair != ([formula.own], None)]
    if formula.own:
        pairs.append(([formula.own], None))
    groupings = []
    for parts, slope in pairs:
        name = ":".join(parts)
        codes, levels = pd.factorize(pd.Series(map(":".join, _as_text(sites[parts]))))
        if codes[:count].max() == 0:
            raise DataError(
                f"{where}: the group {name} has one level ({levels[0]}), so nothing can vary "
                f"between its levels. {'Add' if name == formula.own else 'Remove it, or add'} "
                "sites of other levels."
            )
        if slope is None:
            groupings.append(Grouping(name, levels.tolist(), codes, np.ones(len(sites))))
            continue
        if slope not in slices:
            raise ModelError(f"{where}: {slope} varies by {name}, so add it as a plain term too.")
        for at in range(len(terms))[slices[slope]]:
            label = f"{terms[at]} by {name}"
            groupings.append(Grouping(label, levels.tolist(), codes, columns[:, at]))
    if not terms and not groupings:
        raise ModelError(f"{where} gives every site one value. Add a term, such as (1 | site).")
    return Design(terms, columns, groupings)


def _parsed(text: str) -> Any:
    from formulae import model_description  # slow to import

    unquoted = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "''", text)
    for name in re.findall(r"([^\W\d][\w.]*)\s*\(", unquoted):
        if name not in _FUNCTIONS:
            raise ModelError(f"A formula has no function {name!r}. {suggest(name, _FUNCTIONS)}")
    try:
        description = model_description(text)
        names = [term.name for term in description.common_terms]
        factors = [part for term in description.group_terms for part in term.factor.components]
    except Exception as error:  # formulae raises many kinds, with no common base
        raise ModelError(f"{text!r} is not a formula such as {_EXAMPLE}: {error}") from None
    if description.response is not None:
        raise ModelError(f"Give only what follows the ~, as in {_EXAMPLE}.")
    if "Intercept" not in names:
        raise ModelError(f"{text!r} has no intercept. Remove the 0 or the -1.")
    if any(type(part).__name__ != "Variable" for part in factors):
        raise ModelError(f"In {text!r}, only the names of columns may follow a |.")
    return description


def _as_text(table: pd.DataFrame) -> list[list[str]]:
    """A code that is held as 12.0 is the same level as 12."""
    return [
        [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.astype(object).itertuples(index=False)
    ]


def _check_columns(sites: pd.DataFrame, names: Sequence[str], where: str, locate: Locate) -> None:
    for name in names:
        if name not in sites:
            raise DataError(
                f"{where}: the sites table has no column {name!r}. {suggest(name, sites.columns)}"
            )
        if len(blank := np.flatnonzero(sites[name].isna() | sites[name].eq(""))):
            others = f", and for {len(blank) - 1} more" if len(blank) > 1 else ""
            raise DataError(
                f"{where}: {name} is blank for the site {sites['site'][blank[0]]} "
                f"({locate(int(blank[0]))}){others}. Fill it in, or leave the site out."
            )


def _check_covariate(
    values: pd.Series, basis: int | None, is_category: bool, where: str, locate: Locate
) -> None:
    name, known = values.name, values.iloc[:basis]
    if not pd.api.types.is_numeric_dtype(values):
        is_word = pd.to_numeric(values.str.replace(",", "."), errors="coerce").isna()
        if not is_category and not is_word.any():
            raise DataError(
                f"{where}: {name} was read as text, since it has cells such as 007 or 1,234. Write "
                f"plain numbers, or C({name}) to take its values as categories."
            )
        if not is_category and is_word.sum() <= len(values) / 2:
            first = int(np.argmax(is_word))
            raise DataError(
                f"{where}: {name} is mostly numbers, but is {values[first]!r} at {locate(first)}. "
                f"Correct it, or write C({name}) to take its values as categories."
            )
        is_category = True
    if known.nunique() == 1:
        raise DataError(
            f"{where}: {name} is {known[0]} at every site, so its effect cannot be told from the "
            "intercept. Remove it."
        )
    if is_category and len(new := np.flatnonzero(~values.isin(known))):
        raise DataError(
            f"{where}: {name} is '{values[new[0]]}' at {locate(int(new[0]))}, which no fitted site "
            f"has. {suggest(str(values[new[0]]), map(str, known.unique()))}"
        )


def _check_constant_within(sites: pd.DataFrame, own: str, names: list[str], where: str) -> None:
    for name in names:
        if (varies := sites.groupby(own)[name].nunique() > 1).any():
            raise DataError(
                f"{where}: {name} differs within the {own} {varies.idxmax()}, whose sites share "
                f"one value. Give those sites a {own} each."
            )


def _terms(
    description: Any, sites: pd.DataFrame, basis: int, where: str, locate: Locate
) -> tuple[list[str], Floats, dict[str, slice]]:
    """Return the labels and columns of all but the intercept, and where each term's columns are."""
    from formulae.environment import Environment
    from formulae.matrices import DesignMatrices

    plain = sites.astype({name: object for name in sites if sites[name].dtype == "str"})
    try:
        with np.errstate(all="ignore"):
            common = DesignMatrices(description, plain[:basis], Environment([_MATHS])).common
            names = common.as_dataframe().columns.tolist()[1:]
            whole = common if basis == len(sites) else common.evaluate_new_data(plain)
            raw = np.asarray(whole.design_matrix, dtype=float)[:, 1:]
    except Exception as error:  # as above
        raise ModelError(f"{where} cannot be worked out from the sites table: {error}") from None
    for row, at in np.argwhere(~np.isfinite(raw))[:1]:
        raise DataError(
            f"{where}: {names[at]} is not a number at {locate(int(sites.index[row]))}. Correct "
            "the value, or change the term, as in log(x + 1)."
        )
    _check_independent(names, raw[:basis], where)

    labels, columns = [], raw.copy()
    for at, name in enumerate(names):
        known, label = raw[:basis, at], re.sub(r"\[(.*?)\]", r"=\1", name)
        if np.isin(known, (0, 1)).all():
            labels.append(label + _against(name, names, sites))
        else:
            step = _round_step(float(known.std()))
            columns[:, at] = (raw[:, at] - known.mean()) / step
            labels.append(f"{label} +{step:g}")
    slices = {name: slice(at.start - 1, at.stop - 1) for name, at in common.slices.items()}
    return labels, columns, slices


def _against(name: str, names: Sequence[str], sites: pd.DataFrame) -> str:
    """Return " vs" and the category that has no term, if this term is a plain category."""
    column = name.partition("[")[0]
    if column not in sites or column == name or "]:" in name:
        return ""
    left = [level for level in sites[column].unique() if f"{column}[{level}]" not in names]
    return f" vs {left[0]}" if left else ""


def _round_step(sd: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten."""
    steps = _ROUND_STEPS * 10.0 ** np.floor(np.log10(sd))
    return float(steps[np.argmin(np.abs(np.log(steps / sd)))])


def _check_independent(names: list[str], columns: Floats, where: str) -> None:
    centred = columns - columns.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    for at, name in enumerate(names):
        if sizes[at] <= 1e-12 * np.abs(columns[:, at]).sum():
            raise DataError(f"{where}: {name} is the same at every site. Remove that term.")
        earlier, own = centred[:, :at] / sizes[:at], centred[:, at] / sizes[at]
        weights = np.linalg.lstsq(earlier, own)[0]
        if np.linalg.norm(own - earlier @ weights) < _LEAST_OWN_SPREAD:
            partners = [names[each] for each in np.flatnonzero(np.abs(weights) > _LEAST_OWN_SPREAD)]
            raise DataError(
                f"{where}: {name} is collinear with {' and '.join(partners)}, so their effects "
                "cannot be told apart. Remove one; or, for a power, use poly(x, 2)."
            )
