"""Sixteen single-precision numbers as one value in a compiled loop, with +, - and *.

Numba vectorises only an innermost loop, and so cannot keep several running sums in registers. With these it
can. LLVM splits them to fit the processor's own vectors.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typed(context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(operation, _LANES, _LANES)
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of a flat index into a contiguous array. Nothing checks its bounds."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


@intrinsic
def zeros(typing: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [0.0] * LANES)


@intrinsic
def repeated(typing: Any, array: Any, index: Any) -> Any:
    """array.flat[index], in every lane."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_place(context, builder, signature, arguments))
        first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(types.float32[:, ::1], types.intp), code


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """array.flat[index : index + LANES]."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.bitcast(_place(context, builder, signature, arguments), _VECTOR.as_pointer())
        return builder.load(place, align=4)

    return _LANES(types.float32[:, ::1], types.intp), code


@intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        place = builder.bitcast(_place(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[2], place, align=4)

    return types.void(types.float32[:, ::1], types.intp, _LANES), code


@intrinsic
def backward(typing: Any, values: Any) -> Any:
    order = list(range(LANES))[::-1]
    return _LANES(_LANES), lambda context, builder, signature, arguments: _shuffled(
        builder, arguments[0], order
    )
