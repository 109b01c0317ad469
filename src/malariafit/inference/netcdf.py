"""A tree's netCDF file, written safely on a full disk and sealed with a checksum.

The seal is a line of text after the end of the HDF5 data, where readers do not look. It covers
every byte, so damage is found before HDF5, which can hang or crash on it, reads anything. A
program that rewrites the file drops the seal, so a fit that was edited on purpose still opens.
"""

import hashlib
import io
from collections.abc import Buffer
from pathlib import Path
from typing import BinaryIO

import xarray as xr

_SEAL_LABEL = b"\nmalariafit sha256 "
_SEAL_BYTES = len(_SEAL_LABEL) + 64
_BLOCK_BYTES = 2**20
# Where each version of HDF5's superblock gives the length of the file.
_LENGTH_OFFSET = {0: 40, 1: 44, 2: 28, 3: 28}


def write_sealed(tree: xr.DataTree, path: Path) -> None:
    """Write the tree, or raise `OSError`. Arrays of draws get HDF5's checksums, for any reader."""
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, array in node.data_vars.items()
            if array.ndim > 1 and array.size and array.dtype.kind in "biuf"
        }
        for node in tree.subtree
    }
    with path.open("w+b", buffering=0) as file:
        shielded = _ShieldedFile(file)
        tree.to_netcdf(shielded, engine="h5netcdf", encoding=encoding)
    if shielded.failure is not None:
        raise shielded.failure
    with path.open("r+b") as sealed:
        sealed.write(_seal(sealed, path.stat().st_size))


def is_damaged(path: Path) -> bool:
    """Return whether a file that was sealed has changed since."""
    with path.open("rb") as file:
        superblock = file.read(64)
        length = file.seek(0, io.SEEK_END) - _SEAL_BYTES
        if length < len(superblock):
            return False
        file.seek(length)
        seal = file.read()
        offset = _LENGTH_OFFSET.get(superblock[8], 0)
        # This tells a sealed file even when the damage has taken the label.
        has_room_for_seal = int.from_bytes(superblock[offset : offset + 8], "little") == length
        return (has_room_for_seal or seal.startswith(_SEAL_LABEL)) and seal != _seal(file, length)


def _seal(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK_BYTES):
        digest.update(file.read(min(_BLOCK_BYTES, length - start)))
    return _SEAL_LABEL + digest.hexdigest().encode()


class _ShieldedFile(io.RawIOBase):
    """A file that moves to memory when the disk fails it, since HDF5 crashes on a failed write."""

    def __init__(self, file: io.FileIO) -> None:
        self._file: io.FileIO | io.BytesIO = file
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Buffer) -> int:
        return self._file.readinto(buffer)

    def write(self, buffer: Buffer) -> int:
        whole = rest = memoryview(buffer).cast("B")
        while rest:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._move_to_memory(error)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._move_to_memory(error)
            return self._file.truncate(size)

    def _move_to_memory(self, failure: OSError) -> None:
        position = self._file.tell()
        self._file.seek(0)
        self._file, self.failure = io.BytesIO(self._file.read()), failure
        self._file.seek(position)
