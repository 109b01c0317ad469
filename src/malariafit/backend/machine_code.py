"""Functions in LLVM's assembly language, compiled for this processor once and kept on disk."""

import hashlib
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from malariafit.errors import InputError
from malariafit.files import cache_folder, replacing

_DIGEST_BYTES = 32
_LOCK = threading.Lock()
_LOADED: dict[str, tuple[int, Any]] = {}  # an address lasts as long as its engine


class MachineCode:
    """A function, which is compiled or read from disk when its address is first asked for.

    Parameters
    ----------
    name
        The function's name. Functions that differ must have different names.
    write
        Returns its text, and is called only if that is needed.
    """

    def __init__(self, name: str, write: Callable[[], str]) -> None:
        self.name, self._write = name, write

    def __reduce__(self) -> tuple[Any, ...]:
        return MachineCode, (self.name, partial(_unpacked, self._packed))

    def address(self) -> int:
        """Return where it is in this process. Numba's own code can then call it by its name."""
        with _LOCK:
            if self.name not in _LOADED:
                engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _processor())
                engine.add_object_file(llvm.ObjectFileRef.from_data(self._object_code()))
                engine.finalize_object()
                _LOADED[self.name] = engine.get_function_address(self.name), engine
                llvm.add_symbol(self.name, _LOADED[self.name][0])
            return _LOADED[self.name][0]

    @cached_property
    def _packed(self) -> bytes:
        return zlib.compress(self._write().encode())

    def _object_code(self) -> bytes:
        path = _folder() / self.name
        with suppress(OSError):
            digest, code = (kept := path.read_bytes())[:_DIGEST_BYTES], kept[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:
                return code
        code = _compiled(self._write())
        with suppress(OSError, InputError):  # it is then compiled again by the next run
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
        return code


@cache
def has_wide_registers() -> bool:
    """Return whether they hold 16 singles each, as with AVX-512. Others need shorter loops."""
    return bool(llvm.get_host_cpu_features().get("avx512f"))


def _unpacked(packed: bytes) -> str:
    return zlib.decompress(packed).decode()


def _compiled(text: str) -> bytes:
    module, processor = llvm.parse_assembly(text), _processor()
    module.triple, module.data_layout = processor.triple, str(processor.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_instruction_combine_pass()
    passes.run(module, llvm.create_pass_builder(processor, llvm.create_pipeline_tuning_options()))
    return bytes(processor.emit_object(module))


def _processor() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        codemodel="small",
        reloc="pic",
        jit=True,
    )


@cache
def _folder() -> Path:
    """Machines that share a home folder may have different processors."""
    about = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), llvm.llvm_version_info
    return cache_folder() / "compiled" / f"{zlib.crc32(repr(about).encode()):08x}"
