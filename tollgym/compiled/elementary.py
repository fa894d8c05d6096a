"""Elementary functions for compiled code, which give the same bits on a float and on `Lanes`.

The C library's `exp` and `log` take one number at a time, so these are written out as LLVM
instructions. Both are good to about two units in the last place.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tollgym.compiled.internals import get_or_insert_function
from tollgym.compiled.lanes import LANES, WIDTH, common_type, fill_lanes

_LN2_HIGH = 0.6931471803691238  # the leading 32 bits, so that its small multiples are exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_GOLDEN = 0x9E3779B97F4A7C15
_SMALLEST_NORMAL = 2.2250738585072014e-308


class _Emitter:
    """Writes instructions on floats or on vectors of them. Python numbers become constants."""

    def __init__(self, builder: Any, numba_type: Any) -> None:
        self.builder = builder
        self.is_vector = numba_type == LANES
        self.real, self.whole = ir.DoubleType(), ir.IntType(64)
        if self.is_vector:
            self.real = ir.VectorType(self.real, WIDTH)
            self.whole = ir.VectorType(self.whole, WIDTH)

    def value(self, operand: Any) -> Any:
        if not isinstance(operand, int | float):
            return operand
        kind = self.real if isinstance(operand, float) else self.whole
        return kind([operand] * WIDTH if self.is_vector else operand)

    def __getattr__(self, instruction: str) -> Callable[..., Any]:
        return lambda *operands: getattr(self.builder, instruction)(*map(self.value, operands))

    def call(self, name: str, *operands: Any) -> Any:
        suffix = f"v{WIDTH}f64" if self.is_vector else "f64"
        kind = ir.FunctionType(self.real, [self.real] * len(operands))
        function = get_or_insert_function(self.builder.module, kind, f"llvm.{name}.{suffix}")
        return self.builder.call(function, [self.value(operand) for operand in operands])

    def for_all(self, whole: Any) -> Any:
        """One whole number in every lane."""
        return fill_lanes(self.builder, whole) if self.is_vector else whole

    def bits(self, real: Any) -> Any:
        return self.builder.bitcast(real, self.whole)

    def from_bits(self, whole: Any) -> Any:
        return self.builder.bitcast(whole, self.real)

    def if_less(self, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        return self.select(self.fcmp_ordered("<", left, right), then, otherwise)

    def fcmp_ordered(self, comparison: str, left: Any, right: Any) -> Any:
        return self.builder.fcmp_ordered(comparison, self.value(left), self.value(right))

    def polynomial(self, x: Any, coefficients: Sequence[Any]) -> Any:
        """Σ coefficients[k]·x^k by Estrin's scheme, whose terms need not wait for each other."""
        terms = list(coefficients)
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            unpaired = terms[-1:] if len(terms) % 2 else []
            terms = [self.call("fmuladd", high, x, low) for low, high in pairs] + unpaired
            x = self.fmul(x, x)
        return terms[0]


def _lower(write: Callable[..., Any], *operand_types: Any) -> Any:
    """The signature and code generator of a function that `write(emitter, *operands)` emits."""
    kind = common_type(*operand_types)

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return write(_Emitter(builder, kind), *operands)

    return kind(*[kind] * len(operand_types)), emit


@intrinsic
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """The smaller of two values."""
    return _lower(lambda e, a, b: e.if_less(a, b, a, b), left, right)


@intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """The larger of two values."""
    return _lower(lambda e, a, b: e.if_less(b, a, a, b), left, right)


@intrinsic
def is_below(typing: Any, left: Any, right: Any) -> Any:
    """1.0 where `left` is less than `right`, and 0.0 elsewhere."""
    return _lower(lambda e, a, b: e.if_less(a, b, 1.0, 0.0), left, right)


@intrinsic
def all_equal(typing: Any, value: Any, number: Any) -> Any:
    """Whether every lane of `value` equals `number`."""
    kind = common_type(value)

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        equal = builder.fcmp_ordered("==", *operands)
        if kind != LANES:
            return equal
        mask = ir.IntType(WIDTH)
        return builder.icmp_unsigned("==", builder.bitcast(equal, mask), mask(-1))

    return types.boolean(kind, kind), emit


def _exp(e: _Emitter, x: Any) -> Any:
    # exp(x) = 2^k · exp(r) with |r| ≤ ln(2)/2. The clamp makes 2^k zero at k = -1023.
    x = e.if_less(-709.0, x, x, -709.0)
    x = e.if_less(x, 709.0, x, 709.0)
    rounded = e.call("fmuladd", x, 1 / math.log(2), _ROUNDER)
    k = e.fsub(rounded, _ROUNDER)
    r = e.call("fmuladd", k, -_LN2_LOW, e.call("fmuladd", k, -_LN2_HIGH, x))
    series = e.polynomial(r, [1 / math.factorial(n) for n in range(14)])
    return e.fmul(series, e.from_bits(e.add(e.shl(e.bits(rounded), 52), _BITS_OF_ONE)))


@intrinsic
def exp(typing: Any, x: Any) -> Any:
    """e^x. It is 0 below x = -708.8, and stays finite above x = 709."""
    return _lower(_exp, x)


def _economised(series: list[Fraction], end: Fraction, terms: int) -> list[float]:
    """A power series cut to so many terms, with its error spread evenly over [0, end].

    Each last term is cancelled by a multiple of the Chebyshev polynomial of that interval.
    """
    while (n := len(series) - 1) >= terms:
        chebyshev = [
            Fraction((-4) ** k * n * math.comb(n + k, 2 * k), n + k) / end**k for k in range(n + 1)
        ]
        series = [series[k] - series[n] * chebyshev[k] / chebyshev[n] for k in range(n)]
    return [float(coefficient) for coefficient in series]


# 2·artanh(s)/s, by powers of s², which is at most (3 - 2√2)² = 0.02944.
_ARTANH = _economised([Fraction(2, 2 * n + 1) for n in range(12)], Fraction(2944, 100_000), 7)


def _log(e: _Emitter, x: Any) -> Any:
    # x = 2^k · m with m in [√½, √2), and ln(m) = 2·artanh(s) with s = (m - 1)/(m + 1).
    x = e.if_less(_SMALLEST_NORMAL, x, x, _SMALLEST_NORMAL)
    shifted = e.add(e.bits(x), _BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = e.fsub(e.from_bits(e.or_(e.lshr(shifted, 52), 0x4330000000000000)), 2.0**52 + 1023)
    m = e.from_bits(e.add(e.and_(shifted, 2**52 - 1), _BITS_OF_ROOT_HALF))
    s = e.fdiv(e.fsub(m, 1.0), e.fadd(m, 1.0))
    series = e.polynomial(e.fmul(s, s), _ARTANH)
    return e.call("fmuladd", s, series, e.fmul(k, math.log(2)))


@intrinsic
def log(typing: Any, x: Any) -> Any:
    """ln(x). At x = 0 it is -708.4 rather than -∞, so that 0·ln(0) = 0."""
    return _lower(_log, x)


def _uniform(e: _Emitter, key: Any, counter: Any, further: Any = 0) -> Any:
    # SplitMix64 (Steele, Lea and Flood, 2014), read at position `counter` of the key's stream.
    position = e.and_(e.bits(e.fadd(counter, 2.0**52)), 2**52 - 1)
    z = e.add(e.bits(key), e.mul(position, _GOLDEN))
    z = e.add(z, e.for_all(e.builder.mul(further, further.type(_GOLDEN)))) if further else z
    z = e.mul(e.xor(z, e.lshr(z, 30)), 0xBF58476D1CE4E5B9)
    z = e.mul(e.xor(z, e.lshr(z, 27)), 0x94D049BB133111EB)
    z = e.xor(z, e.lshr(z, 31))
    return e.fsub(e.from_bits(e.or_(e.lshr(z, 12), _BITS_OF_ONE)), 1.0)


@intrinsic
def uniform(typing: Any, key: Any, counter: Any, further: Any) -> Any:
    """A draw on [0, 1) that depends only on the bits of `key` and on `counter + further`.

    `counter` is a whole float, and `further` an integer that a loop can step at little cost.
    """
    kind = common_type(key, counter)

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return _uniform(_Emitter(builder, kind), *operands)

    return kind(kind, kind, types.int64), emit


def _normal(e: _Emitter, key: Any, counter: Any) -> Any:
    first = e.fmul(counter, 2.0)
    radius = e.fmul(_log(e, e.fsub(1.0, _uniform(e, key, first))), -2.0)
    # cos(2π·u) = sin(2π·(|u - ½| - ¼)), whose argument is small enough for a short series.
    from_half = e.call("fabs", e.fsub(_uniform(e, key, e.fadd(first, 1.0)), 0.5))
    angle = e.fmul(e.fsub(from_half, 0.25), 2 * math.pi)
    terms = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
    return e.fmul(e.call("sqrt", radius), e.fmul(angle, e.polynomial(e.fmul(angle, angle), terms)))


@intrinsic
def normal(typing: Any, key: Any, counter: Any) -> Any:
    """A standard normal draw (Box and Muller), keyed as `uniform` is. It never exceeds 8.5."""
    return _lower(_normal, key, counter)
