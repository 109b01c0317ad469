"""The instructions for each of PyTensor's operations on single numbers."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import pytensor.scalar as ps

from malariafit.programs.machine import Opcode
from malariafit.programs.tape import Cells, Tape

type Rule = Callable[..., Cells]  # from a tape and the operands


def _as(opcode: Opcode) -> Rule:
    return lambda tape, *operands: tape.apply(opcode, *operands)


def _reversed(opcode: Opcode) -> Rule:
    return lambda tape, a, b: tape.apply(opcode, b, a)


def _power(tape: Tape, base: Cells, exponent: Cells) -> Cells:
    if exponent.size == 1 and exponent.item() == tape.constant(2.0):
        return tape.multiply(base, base)
    return tape.apply(Opcode.POWER, base, exponent)


def _absolute(tape: Tape, x: Cells) -> Cells:
    return tape.apply(Opcode.MAXIMUM, x, tape.negate(x))


def _clip(tape: Tape, x: Cells, low: Cells, high: Cells) -> Cells:
    return tape.apply(Opcode.MINIMUM, tape.apply(Opcode.MAXIMUM, x, low), high)


def _differ(tape: Tape, a: Cells, b: Cells) -> Cells:
    return tape.subtract(tape.one, tape.apply(Opcode.EQUAL, a, b))


RULES: dict[type, Rule] = {
    ps.Identity: lambda tape, x: x,
    ps.Second: lambda tape, shaped, x: np.broadcast_arrays(shaped, x)[1],
    ps.Add: lambda tape, *terms: reduce(tape.add, terms),
    ps.Mul: lambda tape, *factors: reduce(tape.multiply, factors),
    ps.Sub: Tape.subtract,
    ps.Neg: Tape.negate,
    ps.TrueDiv: Tape.divide,
    ps.Reciprocal: lambda tape, x: tape.divide(tape.one, x),
    ps.Sqr: lambda tape, x: tape.multiply(x, x),
    ps.Pow: _power,
    ps.Abs: _absolute,
    ps.Clip: _clip,
    ps.Exp: _as(Opcode.EXP),
    ps.Log: _as(Opcode.LOG),
    ps.GammaLn: _as(Opcode.LOG_GAMMA),
    ps.Sqrt: _as(Opcode.SQRT),
    ps.Log1p: _as(Opcode.LOG1P),
    ps.Expm1: _as(Opcode.EXPM1),
    ps.Sigmoid: _as(Opcode.SIGMOID),
    ps.Softplus: _as(Opcode.SOFTPLUS),
    ps.Tanh: _as(Opcode.TANH),
    ps.Floor: _as(Opcode.FLOOR),
    ps.Maximum: _as(Opcode.MAXIMUM),
    ps.Minimum: _as(Opcode.MINIMUM),
    ps.Switch: _as(Opcode.SELECT),
    # True is 1 and false is 0.
    ps.LT: _as(Opcode.LESS),
    ps.LE: _as(Opcode.AT_MOST),
    ps.GT: _reversed(Opcode.LESS),
    ps.GE: _reversed(Opcode.AT_MOST),
    ps.EQ: _as(Opcode.EQUAL),
    ps.NEQ: _differ,
    ps.AND: Tape.multiply,
    ps.OR: _as(Opcode.MAXIMUM),
    ps.Invert: lambda tape, x: tape.subtract(tape.one, x),
    ps.IsNan: lambda tape, x: _differ(tape, x, x),
    ps.IsInf: lambda tape, x: tape.apply(Opcode.EQUAL, _absolute(tape, x), tape.constant(np.inf)),
}
