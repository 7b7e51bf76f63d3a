"""Run a recorded list of scalar operations forwards, and backwards for its derivatives.

`memory` starts with the inputs, and already holds the constants. A row of `code` is
(operation, left, right, result), the last three being places in `memory`.
"""

import math
from typing import Any

from atsm.numerics.allocation import empty, zeros
from atsm.numerics.jit import kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, EXP, LOG, SQRT, ABS = range(9)


@kernel(scalar=True)
def forward(code: Any, constants: Any, outputs: Any, inputs: Any) -> Any:
    """The outputs, and the memory that `backward` needs."""
    memory = empty(len(constants))
    for i in range(len(memory)):
        memory[i] = inputs[i] if i < len(inputs) else constants[i]
    for row in range(len(code)):
        operation, a, b = code[row, 0], memory[code[row, 1]], memory[code[row, 2]]
        if operation == MULTIPLY:
            result = a * b
        elif operation == ADD:
            result = a + b
        elif operation == SUBTRACT:
            result = a - b
        elif operation == DIVIDE:
            result = a / b
        elif operation == EXP:
            result = math.exp(a)
        elif operation == SQRT:
            result = math.sqrt(a)
        elif operation == LOG:
            result = math.log(a)
        elif operation == ABS:
            result = abs(a)
        else:
            result = a**b
        memory[code[row, 3]] = result
    values = empty(len(outputs))
    for i in range(len(outputs)):
        values[i] = memory[outputs[i]]
    return values, memory


@kernel(scalar=True, expects="i2 i1 f1 f1")
def backward(code: Any, outputs: Any, memory: Any, outputs_bar: Any) -> Any:
    """The derivative of sum(outputs_bar * outputs) by every place in memory."""
    bar = zeros(len(memory))
    for i in range(len(outputs)):
        bar[outputs[i]] += outputs_bar[i]
    for row in range(len(code) - 1, -1, -1):
        operation, left, right = code[row, 0], code[row, 1], code[row, 2]
        pulled, result, a, b = bar[code[row, 3]], memory[code[row, 3]], memory[left], memory[right]
        if pulled == 0.0:
            continue
        if operation == MULTIPLY:
            by_a, by_b = b, a
        elif operation == ADD:
            by_a, by_b = 1.0, 1.0
        elif operation == SUBTRACT:
            by_a, by_b = 1.0, -1.0
        elif operation == DIVIDE:
            by_a, by_b = 1.0 / b, -result / b
        elif operation == EXP:
            by_a, by_b = result, 0.0
        elif operation == SQRT:
            by_a, by_b = 0.5 / result, 0.0
        elif operation == LOG:
            by_a, by_b = 1.0 / a, 0.0
        elif operation == ABS:
            by_a, by_b = math.copysign(1.0, a), 0.0
        else:
            by_a, by_b = b * a ** (b - 1.0), result * math.log(a) if a > 0.0 else 0.0
        bar[left] += pulled * by_a
        bar[right] += pulled * by_b
    return bar


@kernel(scalar=True)
def first_violation(values: Any, conditions: int, tolerance: float) -> int:
    """The place of the first value that is not finite or, among the last `conditions`, negative; or -1."""
    for i in range(len(values) - conditions, len(values)):
        if values[i] < -tolerance:
            return i
    for i in range(len(values)):
        if not math.isfinite(values[i]):
            return i
    return -1
