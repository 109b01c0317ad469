"""Reading and checking users' tables, and loading the published datasets."""

from malariafit.tables.amending import with_sites, with_table
from malariafit.tables.data import Data
from malariafit.tables.datasets import DATASETS, load
from malariafit.tables.escaping import to_csv
from malariafit.tables.resolving import read

__all__ = ["DATASETS", "Data", "load", "read", "to_csv", "with_sites", "with_table"]
