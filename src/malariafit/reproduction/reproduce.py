"""`reproduce`: a paper's published values beside this package's."""

import pandas as pd

from malariafit.errors import one_of, warn
from malariafit.files import PathLike, check_writable, make_folder
from malariafit.reproduction import aguas2008, griffin2014, griffin2015, walker2013, walker2020
from malariafit.reproduction.ledger import Evidence, Ledger
from malariafit.validation import whole_number
from malariafit.workflow.results import with_notes

_PAPERS = {
    "griffin2014": griffin2014,
    "griffin2015": griffin2015,
    "walker2013": walker2013,
    "walker2020": walker2020,
    "aguas2008": aguas2008,
}


def reproduce(
    paper: str,
    *,
    out: PathLike | None = None,
    fits: bool = True,
    seed: int = 1,
    progress: bool = True,
) -> pd.DataFrame:
    """Return a row for each published number, with this package's and the kind of evidence.

    It warns (`FitWarning`) if any fit has not converged. docs/reproduction.md has the results.

    Parameters
    ----------
    paper : {"griffin2014", "griffin2015", "walker2013", "walker2020", "aguas2008"}
    out
        A folder in which to keep the fits, so that a stopped run need not repeat them. One is
        used again only for the same model, data, sampler settings and code.
    fits
        Whether to make the fits, which take from one to ten minutes. Without them, only
        what follows from published parameters is returned.
    seed
        Of every fit, and of the simulated data.

    Returns
    -------
    pandas.DataFrame
        `table` and `quantity` name the number, and `evidence` says what it was made from.
        `published` and `value` are in the quantity's own unit, with 95% intervals from
        `published_low` to `published_high` and from `low` to `high`. Then come `agrees`, a
        `remark`, and for a fit its sampler (`method`) and whether it `converged`.

    Examples
    --------
    >>> mf.reproduce("griffin2015", fits=False)[["table", "evidence"]].to_numpy().tolist()
    [['Table S3', 'not possible']]
    """
    one_of("paper", paper, _PAPERS)
    folder = None if out is None else check_writable(make_folder(out) / "fit.nc").parent
    ledger = Ledger(folder, whole_number("seed", seed, 0), progress)
    _PAPERS[paper].without_fits(ledger)
    if fits:
        _PAPERS[paper].with_fits(ledger)
    table = ledger.table().sort_values("table", kind="stable", ignore_index=True)
    if len(unsound := table["table"][table["converged"].eq(False)].unique()):
        warn([f"Some fits have not converged, in: {', '.join(unsound)}."])
    notes = []
    if (table["evidence"] == Evidence.SIMULATED).any():
        notes.append("Rows from SIMULATED data test the method. They do not reproduce the paper.")
    return with_notes(table, *notes, simulated=False)
