"""The operations of a formula, each as one loop over some fish. NaN stands for R's NA too.

Conditional expressions here compile to no branch.
"""

import math

import numpy as np

from ibmcarp.engine.core import doubles
from ibmcarp.engine.core.jit import kernel
from ibmcarp.engine.core.records import Code, Doubles

_ROOT_2_PI = math.sqrt(2 * math.pi)


class Op(Code):
    """Those that a formula can name have the names that they have in its tree."""

    # What a value can come from
    number = 0
    z = 1
    age = 2
    mature = 3
    year = 4
    total = 5
    lookup = 6
    lines = 7
    # Arithmetic
    add = 10
    subtract = 11
    multiply = 12
    divide = 13
    negate = 14
    sqrt = 15
    abs = 16
    pmin = 17
    pmax = 18
    as_length = 19  # rounded as a fish's length is, to be compared with one
    # Logic
    less = 20
    at_most = 21
    equal = 22
    both = 23
    is_false = 24
    ifelse = 25
    # Functions that are summed as series
    exp = 30
    log = 31
    log10 = 32
    power = 33
    plogis = 34
    qlogis = 35
    pnorm = 36
    dnorm = 37


def operate(op: int, a: Doubles, b: Doubles, c: Doubles, out: Doubles) -> None:
    """Write an operation's result on `a`, `b` and `c`, of which it reads as many as it needs.

    Python runs this too, on the parts of a formula that never change.
    """
    size = len(out)
    if op == Op.add:
        for i in range(size):
            out[i] = a[i] + b[i]
    elif op == Op.subtract:
        for i in range(size):
            out[i] = a[i] - b[i]
    elif op == Op.multiply:
        for i in range(size):
            out[i] = a[i] * b[i]
    elif op == Op.divide:
        for i in range(size):
            out[i] = a[i] / b[i]
    elif op == Op.negate:
        for i in range(size):
            out[i] = -a[i]
    elif op == Op.sqrt:
        for i in range(size):
            out[i] = np.sqrt(a[i])
    elif op == Op.abs:
        for i in range(size):
            out[i] = abs(a[i])
    elif op == Op.pmin:
        for i in range(size):
            x = a[i]
            y = b[i]
            out[i] = x if (x < y) | math.isnan(x) else y
    elif op == Op.pmax:
        for i in range(size):
            x = a[i]
            y = b[i]
            out[i] = x if (x > y) | math.isnan(x) else y
    elif op == Op.as_length:
        out[0] = np.float32(a[0])
    elif op <= Op.equal:
        if_less = 0.0 if op == Op.equal else 1.0
        if_equal = 0.0 if op == Op.less else 1.0
        for i in range(size):
            x = a[i]
            y = b[i]
            result = 0.0 if x > y else math.nan
            result = if_equal if x == y else result
            out[i] = if_less if x < y else result
    elif op == Op.both:  # One that is false settles it, even beside a NaN.
        for i in range(size):
            result = math.nan if math.isnan(a[i]) | math.isnan(b[i]) else 1.0
            out[i] = 0.0 if (a[i] == 0) | (b[i] == 0) else result
    elif op == Op.is_false:
        for i in range(size):
            result = math.nan if math.isnan(a[i]) else 0.0
            out[i] = 1.0 if a[i] == 0 else result
    elif op == Op.ifelse:
        for i in range(size):
            yes = b[i]
            no = c[i]
            result = no if a[i] == 0 else yes
            out[i] = math.nan if math.isnan(a[i]) else result
    else:
        # These call the system's library, which is slow, and exact where the answer is: 2^3 is 8.
        for i in range(size):
            x = a[i]
            if op == Op.exp:
                out[i] = np.exp(x)
            elif op == Op.log:
                out[i] = np.log(x)
            elif op == Op.log10:
                out[i] = np.log10(x)
            elif op == Op.power:
                out[i] = math.nan if x < 0 and b[i] - np.floor(b[i]) != 0 else x ** b[i]
            elif op == Op.plogis:
                out[i] = 1 / (1 + np.exp(-x))
            elif op == Op.qlogis:
                out[i] = np.log(x / (1 - x))
            elif op == Op.pnorm:
                out[i] = math.erfc(-x / math.sqrt(2)) / 2
            else:
                out[i] = np.exp(-x * x / 2) / _ROOT_2_PI


compiled_operate = kernel(operate)


@kernel
def sum_series(op: int, a: Doubles, b: Doubles, out: Doubles) -> None:
    """The same functions, vectorised. They can be a few units off in the last place."""
    size = len(out)
    if op == Op.exp:
        for i in range(size):
            out[i] = doubles.exp(a[i])
    elif op == Op.log or op == Op.log10:
        per_log = 1.0 if op == Op.log else 1 / math.log(10)
        for i in range(size):
            out[i] = doubles.log(a[i]) * per_log
    elif op == Op.power:
        for i in range(size):
            out[i] = doubles.power(a[i], b[i])
    elif op == Op.plogis:
        for i in range(size):
            out[i] = 1 / (1 + doubles.exp(-a[i]))
    elif op == Op.qlogis:
        for i in range(size):
            out[i] = doubles.log(a[i] / (1 - a[i]))
    elif op == Op.pnorm:
        for i in range(size):
            out[i] = doubles.pnorm(a[i])
    else:
        for i in range(size):
            out[i] = doubles.exp(-a[i] * a[i] / 2) * (1 / _ROOT_2_PI)
