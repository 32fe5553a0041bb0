"""How a lean kernel sees a contiguous array: as its address and its shape, and nothing more.

numba counts the references to every array and slice, which is slow to run and to compile. A view
needs no count, since the caller holds the array. It has a length, ``shape``, ``size`` and ``flat``.
Its indices are integers, and the last may be a slice with no step and no negative bound.
"""

import operator
from functools import reduce
from typing import Any

from numba import types
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload_attribute,
    register_model,
    type_callable,
)


class View(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(name=f"oclust_stats.View({dtype}, {ndim})")


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: View) -> None:
        shape = types.UniTuple(types.intp, kind.ndim)
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", shape)])


def viewed(kind: Any) -> Any:
    """The type with a view for each array that can have one, also inside named tuples."""
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([viewed(part) for part in kind], kind.instance_class)
    is_packed = isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim > 0
    if is_packed and isinstance(kind.dtype, types.Integer | types.Float):
        return View(kind.dtype, kind.ndim)
    return kind


def keep_small(builder: Any) -> None:
    """The loops of such kernels are short or in lanes, so unrolling only prolongs the compile."""
    builder.function.attributes.add("optsize")


def _pack(context: Any, builder: Any, kind: Any, parts: list[Any]) -> Any:
    whole = context.get_value_type(kind)(None)
    for i, part in enumerate(parts):
        whole = builder.insert_value(whole, part, i)
    return whole


def _view(context: Any, builder: Any, kind: View, data: Any, lengths: list[Any]) -> Any:
    shape = _pack(context, builder, types.UniTuple(types.intp, kind.ndim), lengths)
    return _pack(context, builder, kind, [data, shape])


def _lengths(builder: Any, kind: View, view: Any) -> list[Any]:
    return [builder.extract_value(view, [1, axis]) for axis in range(kind.ndim)]


def convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    """The code that turns a value of type ``source`` into one of ``viewed(source)``."""
    if source == target or not isinstance(source, types.Array | types.BaseNamedTuple):
        return context.cast(builder, value, source, target)
    if isinstance(source, types.Array):
        array = context.make_helper(builder, source, value)
        return _pack(context, builder, target, [array.data, array.shape])
    parts = [
        convert(context, builder, builder.extract_value(value, i), *kinds)
        for i, kinds in enumerate(zip(source, target, strict=True))
    ]
    return _pack(context, builder, target, parts)


def _axes(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _type_of_item(view: Any, index: Any) -> Any:
    if not isinstance(view, View):
        return None
    axes = _axes(index)
    whole = axes[:-1] if axes[-1] == types.slice2_type else axes
    if len(axes) > view.ndim or not all(isinstance(axis, types.Integer) for axis in whole):
        return None
    return View(view.dtype, view.ndim - len(whole)) if len(whole) < view.ndim else view.dtype


def _locate(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """The address of what an index picks, and its lengths."""
    keep_small(builder)
    lengths, offset, left = _lengths(builder, kinds[0], values[0]), None, []
    for axis, kind in enumerate(_axes(kinds[1])):
        is_tuple, length = isinstance(kinds[1], types.BaseTuple), lengths.pop(0)
        place = builder.extract_value(values[1], axis) if is_tuple else values[1]
        if isinstance(kind, types.Integer):
            place = context.cast(builder, place, kind, types.intp)
            if kind.signed:
                from_end = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(from_end, builder.add(place, length), place)
        else:
            bounds = context.make_helper(builder, kind, place)
            stop = _least(builder, bounds.stop, length)
            place = _least(builder, bounds.start, stop)
            left = [builder.sub(stop, place)]
        offset = builder.add(builder.mul(offset, length), place) if axis else place
    offset = reduce(builder.mul, lengths, offset)
    return builder.gep(builder.extract_value(values[0], 0), [offset], inbounds=True), left + lengths


def _least(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed("<", first, second), first, second)


@lower_builtin(operator.getitem, View, types.Any)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, lengths = _locate(context, builder, signature.args, values)
    if not lengths:
        return builder.load(data)
    return _view(context, builder, signature.return_type, data, lengths)


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, _, kind = signature.args
    value = context.cast(builder, values[2], kind, view.dtype)
    builder.store(value, _locate(context, builder, signature.args, values)[0])
    return context.get_dummy_value()


@lower_builtin(len, View)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], [1, 0])


def _flatten(view: Any) -> Any:
    """``view.flat``."""


@lower_builtin(_flatten, View)
def _lower_flatten(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    size = reduce(builder.mul, _lengths(builder, signature.args[0], values[0]))
    data = builder.extract_value(values[0], 0)
    return _view(context, builder, signature.return_type, data, [size])


def _type_of_store(view: Any, index: Any, value: Any) -> Any:
    return types.none if isinstance(_type_of_item(view, index), types.Number) else None


type_callable(operator.getitem)(lambda context: _type_of_item)
type_callable(operator.setitem)(lambda context: _type_of_store)
type_callable(len)(lambda context: lambda view: types.intp if isinstance(view, View) else None)
type_callable(_flatten)(lambda context: lambda view: View(view.dtype, 1))
make_attribute_wrapper(View, "shape", "shape")
overload_attribute(View, "flat")(lambda view: lambda view: _flatten(view))
overload_attribute(View, "size")(lambda view: lambda view: len(_flatten(view)))
