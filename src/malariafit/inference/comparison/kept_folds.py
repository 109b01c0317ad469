"""What each refit found of its fold, kept on disk so that it is made only once."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from malariafit.arrays import Floats
from malariafit.errors import InputError
from malariafit.files import FileWarning, make_folder, replacing, warn_of_file

type Refitted = tuple[Floats, bool]  # the (draw, unit) log likelihood, and whether it converged


@dataclass(frozen=True)
class KeptFolds:
    """A folder of refits. `recipe` is all that sets their draws, besides the units left out."""

    folder: Path
    recipe: str

    def find(self, left_out: list[list[str]]) -> Refitted | None:
        """Return an earlier refit without these units, if there is a sound one."""
        unsound = OSError, ValueError, EOFError, KeyError, BadZipFile
        with suppress(*unsound), self._path(left_out).open("rb") as file, np.load(file) as arrays:
            return arrays["unseen"], bool(arrays["converged"])
        return None

    def keep(self, left_out: list[list[str]], refitted: Refitted) -> None:
        """Save a refit. A failure to do so costs no result."""
        try:
            make_folder(self.folder)
            with replacing(self._path(left_out)) as staged, staged.open("wb") as file:
                np.savez(file, unseen=refitted[0], converged=refitted[1])
        except (InputError, OSError):
            warn_of_file(FileWarning(f"Cannot write in {self.folder}, so a refit was not kept."))

    def _path(self, left_out: list[list[str]]) -> Path:
        digest = hashlib.sha256(json.dumps([self.recipe, left_out]).encode()).hexdigest()
        return self.folder / f"fold_{digest[:20]}.npz"
