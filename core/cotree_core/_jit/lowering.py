"""Less LLVM IR for inner kernels.

numba writes every variable to the stack, passes each field of each array by itself, and leaves it
to LLVM to undo that. With tuples of a hundred fields, this is most of a compile. Inner kernels
count no references and catch no exceptions, so they can skip it, and end as the same machine code.
"""

from collections import defaultdict
from typing import Any

from llvmlite import ir
from numba.core import analysis, cgutils, lowering, types
from numba.core.ir import Assign
from numba.np import arrayobj


class _Builder(ir.IRBuilder):  # type: ignore[misc]
    """Does not extract a field whose value is at hand."""

    def __init__(self, block: Any) -> None:
        super().__init__(block)
        #: The fields extracted from each argument and from its parts, by the `id` of the whole.
        self._fields: dict[int, dict[int, Any]] = {id(each): {} for each in self.function.args}

    def extract_value(self, whole: Any, index: Any, name: str = "") -> Any:
        if isinstance(index, list | tuple):
            for step in index:
                whole = self.extract_value(whole, step)
            return whole
        while isinstance(whole, ir.InsertValue) and len(whole.indices) == 1:
            if whole.indices[0] == index:
                return whole.value
            whole = whole.aggregate
        if (fields := self._fields.get(id(whole))) is None:
            return super().extract_value(whole, index, name)
        if index not in fields:
            with self.goto_entry_block():
                fields[index] = super().extract_value(whole, index)
            self._fields[id(fields[index])] = {}
        return fields[index]


class _WholeArguments:
    """Stands in for numba's packer of arguments."""

    def __init__(self, context: Any, kinds: Any) -> None:
        self.argument_types = tuple(map(context.get_value_type, kinds))

    def as_arguments(self, builder: Any, values: Any) -> Any:
        return values

    from_arguments = as_arguments


class Convention:
    """How an inner kernel is called. To numba, it is the implementation of that call.

    A real call passes single fields, so that LLVM can drop the unused ones. A call that is always
    inlined passes whole arguments.
    """

    def __init__(self, context: Any, kernel: Any, library: Any) -> None:
        if isinstance(kernel.restype, types.misc.Optional):
            raise TypeError(f"{kernel.qualname} returns a value on only some of its paths")
        self._kernel, self.signature, self.libs = kernel, kernel.argtypes, (library,)
        self.packer = (
            _WholeArguments(context, kernel.argtypes)
            if kernel.inline
            else context.get_arg_packer(kernel.argtypes)
        )
        # numba's own first arguments point to the result and to an exception's details.
        bare = context.call_conv.get_function_type(kernel.restype, ())
        self._type = ir.FunctionType(bare.return_type, bare.args + self.packer.argument_types)

    def declare(self, module: Any) -> Any:
        return cgutils.get_or_insert_function(module, self._type, self._kernel.mangled_name)

    def __call__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = cgutils.alloca_once(builder, self._type.args[0].pointee)
        exception = builder.function.args[1]
        passed = [result, exception, *self.packer.as_arguments(builder, arguments)]
        status = builder.call(self.declare(builder.module), passed)
        with cgutils.if_unlikely(builder, cgutils.is_true(builder, status)):
            builder.ret(status)
        return context.get_returned_value(builder, self._kernel.restype, builder.load(result))


class InnerLower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, kernel: Any) -> None:
        convention = self.library.convention = Convention(self.context, kernel, self.library)
        self.function = convention.declare(self.module)
        if kernel.inline:
            self.function.attributes.add("alwaysinline")
        for pointer in self.function.args[:2]:
            pointer.add_attribute("captures(none)")
            pointer.add_attribute("noalias")
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = _Builder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        passed = self.call_conv.get_arguments(self.function)
        self.fnargs = self.library.convention.packer.from_arguments(self.builder, passed)
        return self.fnargs

    def _find_singly_assigned_variable(self) -> None:
        """Keep a variable off the stack if its one assignment comes before each of its uses."""
        blocks, assigned_in, read_in = self.func_ir.blocks, defaultdict(list), defaultdict(list)
        for label, names in analysis.compute_use_defs(blocks).usemap.items():
            for assignment in blocks[label].find_insts(Assign):
                assigned_in[assignment.target.name].append(label)
            for name in names:
                read_in[name].append(label)
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        # Blocks are lowered in the order of their labels.
        self._singly_assigned_vars = {
            name
            for name, (label, *others) in assigned_in.items()
            if not others
            and all(label < use and label in dominators.get(use, ()) for use in read_in[name])
        } - analysis.must_use_alloca(blocks)
        self._blk_local_varmap: dict[str, Any] = {}

    def _item_pointer(self, array: Any, index: Any) -> Any:
        """The address of an item of a plain vector; None for what numba must index itself."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        is_vector = isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C"
        if self.context.enable_boundscheck or not (
            is_vector and isinstance(index_kind, types.Integer)
        ):
            return None
        model, value = self.context.data_model_manager[kind], self.loadvar(array.name)
        size = builder.extract_value(model.get(builder, value, "shape"), 0)
        offset = arrayobj.fix_integer_index(
            self.context, builder, index_kind, self.loadvar(index.name), size
        )
        return builder.gep(model.get(builder, value, "data"), [offset])

    def lower_getitem(self, result: Any, call: Any, array: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._item_pointer(array, index)) is None:
            return super().lower_getitem(result, call, array, index, signature)
        kind = self.typeof(array.name)
        item = arrayobj.load_item(self.context, self.builder, kind, pointer)
        return self.context.cast(self.builder, item, kind.dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (pointer := self._item_pointer(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        kind, item = self.typeof(array.name), self.loadvar(value.name)
        item = self.context.cast(self.builder, item, self.typeof(value.name), kind.dtype)
        return arrayobj.store_item(self.context, self.builder, kind, item, pointer)
