"""Passing named tuples of arrays by reference, and calling compiled steps by address.

Numba passes a tuple as all of its fields, which for ours is hundreds of arguments, and it
optimises a callee again inside each of its callers. Both would make the engine slow to compile
and slow on small populations. Only this module and `instructions` use Numba's low-level API.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):  # type: ignore[misc]
    """The type of a pointer to a named tuple. Its fields read as the tuple's do."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


register_model(Reference)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        fields = reference.target.fields
        return reference.target[fields.index(name)] if name in fields else None


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _load_field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    whole = builder.bitcast(pointer, context.get_value_type(reference.target).as_pointer())
    return builder.load(
        cgutils.gep_inbounds(builder, whole, 0, reference.target.fields.index(name))
    )


@intrinsic  # type: ignore[untyped-decorator]
def reference_to(typing_context: Any, fields: Any) -> Any:
    """Return a reference to a named tuple. It is valid until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return Reference(fields)(fields), generate


def _call_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
    builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
    return context.get_dummy_value()


@intrinsic  # type: ignore[untyped-decorator]
def call_step(typing_context: Any, address: Any, plan: Any, fish: Any, output: Any) -> Any:
    """Call the step at `address` with three references."""
    return types.none(types.int64, plan, fish, output), _call_address


@intrinsic  # type: ignore[untyped-decorator]
def call_with_three(
    typing_context: Any, address: Any, plan: Any, fish: Any, a: Any, b: Any, c: Any
) -> Any:
    """Call the function at `address` with two references and three whole numbers."""
    return types.none(types.int64, plan, fish, *[types.int64] * 3), _call_address
