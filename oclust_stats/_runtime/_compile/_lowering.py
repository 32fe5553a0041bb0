"""Shorter LLVM code for what kernels do most: an array's element, a loop over a range, a power.

numba writes the general case and leaves LLVM to simplify it, and both take time by the line.
"""

import operator
from collections import Counter
from functools import reduce
from typing import Any

from llvmlite.ir import InsertValue, IRBuilder
from numba import types
from numba.core import cgutils, ir, ir_utils
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Builder(IRBuilder):
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """Take a field from where it was put in. LLVM is slow to do so in nested tuples."""
        path = list(idx) if isinstance(idx, list | tuple) else [idx]
        while path and isinstance(agg, InsertValue) and len(agg.indices) == 1:
            if agg.indices[0] == path[0]:
                agg, path = agg.value, path[1:]
            else:
                agg = agg.aggregate
        return super().extract_value(agg, path, name) if path else agg


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.__class__ = _Builder
        first = self.blocks[self.firstblk].find_insts(ir.Assign)
        assigned = Counter(
            statement.target.name
            for block in self.blocks.values()
            for statement in block.find_insts(ir.Assign)
        )
        # What is set once, before any branch, need not be read back from the stack.
        self._fixed = {s.target.name: None for s in first if assigned[s.target.name] == 1}

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        super().storevar(value, name, argidx)
        if name in self._fixed:
            self._fixed[name] = value

    def loadvar(self, name: str) -> Any:
        value = self._fixed.get(name)
        return super().loadvar(name) if value is None else value

    def _element(self, array: Any, index: Any) -> Any:
        """The address of one number in a contiguous array; None for any other indexing."""
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        index_kind = self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        if not (
            isinstance(kind, types.Array)
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(kinds))
            and isinstance(kind.dtype, types.Integer | types.Float)
            and all(isinstance(part, types.Integer) for part in kinds)
            and kinds
            and not context.enable_boundscheck
        ):
            return None
        model, value = context.data_model_manager[kind], self.loadvar(array.name)
        places, shape, offset = self.loadvar(index.name), model.get_field_position("shape"), None
        for axis, part in enumerate(kinds):
            place = builder.extract_value(places, axis) if is_tuple else places
            place = context.cast(builder, place, part, types.intp)
            length = builder.extract_value(value, [shape, axis])
            if part.signed:
                from_end = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(from_end, builder.add(place, length), place)
            offset = builder.add(builder.mul(offset, length), place) if axis else place
        return builder.gep(model.get(builder, value, "data"), [offset])

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (address := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name).dtype
        return self.context.cast(self.builder, self.builder.load(address), kind, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (address := self._element(target_var, index_var)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        kinds = self.typeof(value_var.name), self.typeof(target_var.name).dtype
        value = self.context.cast(self.builder, self.loadvar(value_var.name), *kinds)
        return self.builder.store(value, address)

    def _counts_by_one(self, variable: Any) -> bool:
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, variable)
        if not (isinstance(call, ir.Expr) and call.op == "call" and call.vararg is None):
            return False
        function = getattr(self.typeof(call.func.name), "typing_key", None)
        return function is range and len(call.args) < 3

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if not (expr.op == "getiter" and self._counts_by_one(expr.value)):
            return super().lower_expr(resty, expr)
        builder, state = self.builder, self.loadvar(expr.value.name)
        start, stop, step = (builder.extract_value(state, field) for field in range(3))
        iterator = self.context.make_helper(builder, resty)
        iterator.iter, iterator.stop = cgutils.alloca_once_value(builder, start), stop
        iterator.count = cgutils.alloca_once_value(builder, builder.sub(stop, start))
        iterator.step = step
        return iterator._getvalue()

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """numba's power is a loop, which is not unrolled here and stops its caller vectorising."""
        power = getattr(self.typeof(expr.rhs.name), "literal_value", 0)
        is_low_power = op is operator.pow and power in (2, 3, 4)
        if not (is_low_power and self.typeof(expr.lhs.name) == resty == types.float64):
            return super().lower_binop(resty, expr, op)
        return reduce(self.builder.fmul, [self.loadvar(expr.lhs.name)] * power)

    def delvar(self, name: str) -> None:
        """Only a counted reference needs any code."""
        model = self.context.data_model_manager[self.typeof(name)]
        if self.context.enable_nrt and model.contains_nrt_meminfo():
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(NativeLowering):
    _name = "oclust_stats_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower
