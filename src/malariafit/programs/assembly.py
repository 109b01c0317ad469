"""Operations on vectors as a function in LLVM's assembly language, in single precision.

The text holds only numbers and names of its own making. LLVM fits its vectors to any processor.
"""

import math
import struct
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from malariafit.programs.passes import SPARE, Work, in_passes
from malariafit.programs.vectors import Node, Operation, Vectors

#: Every function takes so many arrays: its inputs, its outputs, and any that it does not use.
ARRAYS = 7

_SIGNS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARISONS = {"less": "olt", "at_most": "ole", "equal": "oeq"}
_MANTISSA_BITS = 23
_ROOT_HALF_BITS = 0x3F3504F3


def _series(function: np.ufunc, degree: int, low: float, high: float) -> list[float]:
    """Return the coefficients of a polynomial near function(x) / x, from the highest."""
    fitted = Chebyshev.interpolate(lambda x: function(x) / x, degree, (low, high))
    return [float(x) for x in fitted.convert(kind=Polynomial).coef[::-1]]


# Both are right to about one part in ten million.
_EXPM1_SERIES = _series(np.expm1, 5, -math.log(2) / 2, math.log(2) / 2)
_LOG1P_SERIES = _series(np.log1p, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1)


def function_text(name: str, vectors: Vectors, pieces: int) -> str:
    """Return a module that holds one function, which loops over so many pieces."""
    before, loop, after = ([(n, vectors.operations[n]) for n in x] for x in vectors.by_phase())
    passes, spare_length = in_passes(loop, pieces)
    writer = _Writer(vectors.operations)
    writer.add(before)
    for each in passes:
        writer.add_loop(each, pieces)
    writer.add(after)
    arrays = ", ".join(f"ptr noalias %array{n}" for n in range(ARRAYS))
    head = f'define void @{name}({arrays}) alignstack(64) "min-legal-vector-width"="512" {{'
    spare = f"%array{SPARE} = alloca [{spare_length} x float], align 64"
    return "\n".join([*sorted(writer.declared), head, "after0:", spare, *writer.lines, "ret void}"])


class _Writer:
    """Each method adds some lines, and returns the name of their result."""

    def __init__(self, operations: Sequence[Operation]) -> None:
        self._operations = operations
        self._names: dict[Node, str] = {}
        self._width, self._loops = 1, 0
        self.lines: list[str] = []
        self.declared: set[str] = set()

    def add_loop(self, work: Work, pieces: int) -> None:
        self._loops += 1
        n, earlier = self._loops, f"%after{self._loops - 1}"
        self.lines += [f"br label %loop{n}", f"loop{n}:"]
        self.lines.append(f"%piece{n} = phi i64 [0, {earlier}], [%next{n}, %loop{n}]")
        self.lines += [
            f"%so_far{node} = phi <{operation.width} x float> [zeroinitializer, {earlier}], "
            f"[%total{node}, %loop{n}]"
            for node, operation in work
            if operation.name == "total"
        ]
        self.add(work)
        self.lines.append(f"%next{n} = add i64 %piece{n}, 1")
        more = self._line(f"icmp ult i64 %next{n}, {pieces}")
        self.lines += [f"br i1 {more}, label %loop{n}, label %after{n}", f"after{n}:"]

    def add(self, work: Work) -> None:
        for node, operation in work:
            self._width, operands = operation.width, [self._names[x] for x in operation.operands]
            if operation.name == "total":
                self.lines.append(
                    f"%total{node} = fadd {self._type()} %so_far{node}, {operands[0]}"
                )
                self._names[node] = f"%total{node}"
            else:
                self._names[node] = self._result(operation, *operands)

    def _result(self, operation: Operation, *x: str) -> str:
        match operation.name:
            case "constant":
                return self._vector(operation.detail)
            case "load":
                return self._line(f"load {self._type()}, ptr {self._address(operation)}, align 4")
            case "store":
                place = self._address(operation)
                self.lines.append(f"store {self._type()} {x[0]}, ptr {place}, align 4")
                return ""
            case "shuffle":
                return self._shuffled(operation, x)
            case "sum":
                return self._summed(x[0], self._operations[operation.operands[0]].width)
            case name if name in _SIGNS:
                return self._apply(_SIGNS[name], *x)
            case name if name in _COMPARISONS:
                return self._choose(_COMPARISONS[name], x[0], x[1], self._all(1), self._all(0))
            case "select":
                return self._choose("une", x[0], self._all(0), *x[1:])
            case "maximum" | "minimum":
                # A NaN passes through the first, so that is never the constant.
                is_fixed = self._operations[operation.operands[0]].name == "constant"
                a, b = x[::-1] if is_fixed else x
                return self._choose("olt" if operation.name == "maximum" else "ogt", a, b, b, a)
            case "exp":
                return self._exp(x[0])
            case "log":
                return self._log(x[0])
            case "sigmoid":
                return self._apply(
                    "fdiv", self._all(1), self._plus(self._exp(self._times(x[0], -1)), 1)
                )
            case "softplus":
                tail = self._log1p(self._exp(self._times(self._call("fabs", x[0]), -1)))
                zero = self._all(0)
                return self._apply("fadd", self._choose("olt", x[0], zero, zero, x[0]), tail)
            case "log1p":
                return self._log1p(x[0])
            case "expm1":
                near = self._apply("fmul", x[0], self._polynomial(_EXPM1_SERIES, x[0]))
                far, size = self._plus(self._exp(x[0]), -1), self._call("fabs", x[0])
                return self._choose("olt", size, self._all(0.3), near, far)
            case "power":
                return self._call("pow", *x)
        return self._call(operation.name, *x)  # sqrt, floor and tanh

    def _exp(self, x: str) -> str:
        """Return 2^n exp(x - n log 2), where adding a large number rounds n into the last bits."""
        lowest, highest, rounder = self._all(-88), self._all(88), 1.5 * 2**_MANTISSA_BITS + 127
        x = self._choose("olt", x, lowest, lowest, x)
        x = self._choose("ogt", x, highest, highest, x)
        rounded = self._plus(self._times(x, 1 / math.log(2)), rounder)
        rest = self._apply("fadd", x, self._times(self._plus(rounded, -rounder), -math.log(2)))
        bits = self._line(f"bitcast {self._type()} {rounded} to {self._type('i32')}")
        bits = self._line(f"shl {self._type('i32')} {bits}, splat (i32 {_MANTISSA_BITS})")
        scale = self._line(f"bitcast {self._type('i32')} {bits} to {self._type()}")
        return self._apply("fmul", self._polynomial([*_EXPM1_SERIES, 1], rest), scale)

    def _log(self, x: str) -> str:
        """Return n log 2 + log m, where x = 2^n m and m is within a factor of root 2 of 1."""
        whole = self._type("i32")
        bits = self._line(f"bitcast {self._type()} {x} to {whole}")
        bits = self._line(f"sub {whole} {bits}, splat (i32 {_ROOT_HALF_BITS})")
        exponent = self._line(f"ashr {whole} {bits}, splat (i32 {_MANTISSA_BITS})")
        bits = self._line(f"and {whole} {bits}, splat (i32 {2**_MANTISSA_BITS - 1})")
        bits = self._line(f"add {whole} {bits}, splat (i32 {_ROOT_HALF_BITS})")
        rest = self._plus(self._line(f"bitcast {whole} {bits} to {self._type()}"), -1)
        octaves = self._times(
            self._line(f"sitofp {whole} {exponent} to {self._type()}"), math.log(2)
        )
        found = self._apply("fmul", self._polynomial(_LOG1P_SERIES, rest), rest)
        return self._choose(
            "oge", x, self._all(0), self._apply("fadd", found, octaves), self._all(math.nan)
        )

    def _log1p(self, x: str) -> str:
        """Return log u + (x - (u - 1)) / u, with u = 1 + x, which restores what rounding took."""
        u = self._plus(x, 1)
        lost = self._apply("fsub", x, self._plus(u, -1))
        return self._apply("fadd", self._log(u), self._apply("fdiv", lost, u))

    def _polynomial(self, coefficients: Sequence[float], x: str) -> str:
        first, *rest = coefficients
        return reduce(lambda y, c: self._plus(self._apply("fmul", y, x), c), rest, self._all(first))

    def _shuffled(self, operation: Operation, sources: Sequence[str]) -> str:
        result = ""
        for number, (node, source) in enumerate(zip(operation.operands, sources, strict=True)):
            lanes = [lane if each == number else None for each, lane in operation.detail]
            moved = self._shuffle(source, "poison", self._operations[node].width, lanes)
            both = [at + self._width * (lane is not None) for at, lane in enumerate(lanes)]
            result = self._shuffle(result, moved, self._width, both) if result else moved
        return result

    def _shuffle(self, a: str, b: str, width: int, lanes: Sequence[int | None]) -> str:
        kind = f"<{width} x float>"
        mask = ", ".join(f"i32 {'poison' if lane is None else lane}" for lane in lanes)
        return self._line(f"shufflevector {kind} {a}, {kind} {b}, {self._type('i32')} <{mask}>")

    def _summed(self, x: str, width: int) -> str:
        name, kind = f"float @llvm.vector.reduce.fadd.v{width}f32", f"<{width} x float>"
        self.declared.add(f"declare {name}(float, {kind})")
        total = self._line(f"call reassoc {name}(float -0.0, {kind} {x})")
        return self._line(f"insertelement {self._type()} poison, float {total}, i32 0")

    def _call(self, function: str, *x: str) -> str:
        name = f"{self._type()} @llvm.{function}.v{self._width}f32"
        self.declared.add(f"declare {name}({', '.join([self._type()] * len(x))})")
        return self._line(f"call {name}({', '.join(f'{self._type()} {each}' for each in x)})")

    def _choose(self, test: str, a: str, b: str, if_so: str, otherwise: str) -> str:
        kind, holds = self._type(), self._line(f"fcmp {test} {self._type()} {a}, {b}")
        return self._line(f"select {self._type('i1')} {holds}, {kind} {if_so}, {kind} {otherwise}")

    def _plus(self, x: str, number: float) -> str:
        return self._apply("fadd", x, self._all(number))

    def _times(self, x: str, number: float) -> str:
        return self._apply("fmul", x, self._all(number))

    def _apply(self, sign: str, a: str, b: str) -> str:
        return self._line(f"{sign} contract nsz {self._type()} {a}, {b}")

    def _address(self, operation: Operation) -> str:
        array, offset, stride = operation.detail
        first = f"%array{array}"
        if stride:
            piece = f"%piece{self._loops}"
            first = self._line(f"getelementptr [{stride} x float], ptr {first}, i64 {piece}")
        return self._line(f"getelementptr float, ptr {first}, i64 {offset}")

    def _all(self, number: float) -> str:
        return f"splat ({self._literal(number)})"

    def _vector(self, numbers: Sequence[float]) -> str:
        if len({*numbers}) == 1:
            return self._all(numbers[0])
        return f"<{', '.join(map(self._literal, numbers))}>"

    def _literal(self, number: float) -> str:
        with np.errstate(over="ignore"):
            rounded = float(np.float32(number))
        return f"float 0x{struct.pack('>d', rounded).hex()}"

    def _type(self, element: str = "float") -> str:
        return f"<{self._width} x {element}>"

    def _line(self, text: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {text}")
        return f"%v{len(self.lines) - 1}"
