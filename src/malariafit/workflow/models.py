"""`models`: which models there are, and what each assumes."""

import pandas as pd

from malariafit.modelling.model import ModelLike, as_model, paper_of
from malariafit.modelling.model_files import bundled_descriptions
from malariafit.specification.settings import declaration


def models(*chosen: ModelLike) -> pd.DataFrame:
    """List the bundled models; or one model's options and priors; or where several differ.

    Parameters
    ----------
    *chosen
        Models, their names or files, or fits.

    Returns
    -------
    pandas.DataFrame
        Given no model: `model` and `description`. Otherwise a row for each option or parameter,
        with its `name`, a column of settings for each model, its `unit` and its `meaning`.

    Examples
    --------
    >>> mf.models("aguas2008", "aguas2008_incidence")[["name", "aguas2008", "aguas2008_incidence"]]
          name   aguas2008 aguas2008_incidence
    0  reading  prevalence           incidence
    """
    if not chosen:
        return pd.DataFrame(list(bundled_descriptions().items()), columns=["model", "description"])
    settings: dict[str, dict[str, str]] = {}
    about: dict[str, tuple[str, str]] = {}
    for model in map(as_model, chosen):
        column = model.name if model.name not in settings else f"{model.name} #{len(settings) + 1}"
        settings[column] = {
            name: f"{value:.10g}" if isinstance(value, float) else str(value)
            for name, value in (model.options | model.priors).items()
        }
        about |= {name: ("", option.meaning) for name, option in paper_of(model).options.items()}
        declared = (declaration(model, name) for name in model.priors)
        about |= {parameter.name: (parameter.unit, parameter.meaning) for parameter in declared}
    table = pd.DataFrame(settings).fillna("")
    if len(chosen) > 1:
        table = table[table.nunique(axis=1) > 1]
    meanings = pd.DataFrame.from_dict(about, orient="index", columns=["unit", "meaning"])
    return table.join(meanings).rename_axis("name").reset_index()
