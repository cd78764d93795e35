"""Parts of kernels, which are translated once for each set of types and become machine code only inside a kernel.

numba would optimise and build each one by itself, with all that it calls, and anew for every constant argument.
It would also hand over a named tuple field by field, which for one of many arrays is hundreds of numbers a call.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba import types
from numba.extending import lower_cast, lower_getattr_generic, models, register_model

from .numba_release import require_internals

# isort: split
# Only now, so that a numba without them is refused by name.
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr


class Lent(types.Type):
    """A named tuple as a part sees it: by the address of the caller's. Only its fields can be read."""

    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"Lent({whole})")

    def field(self, name: str) -> Any:
        return _as_argument(self.whole[self.whole.fields.index(name)])

    def can_convert_from(self, typingctx: Any, other: Any) -> Any:
        return Conversion.safe if other == self.whole else None


@register_model(Lent)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lent) -> None:
        super().__init__(manager, kind, manager[kind.whole].get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        value.add_attribute("noalias")  # no store changes a field, so a loop need not read it again
        return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = Lent

    def generic_resolve(self, kind: Lent, name: str) -> Any:  # type: ignore[override]
        return kind.field(name) if name in kind.whole.fields else None


@lower_getattr_generic(Lent)
def _field(context: Any, builder: Any, kind: Lent, address: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, address, 0, kind.whole.fields.index(name))
    if isinstance(kind.field(name), Lent):
        return address
    value = builder.load(address)
    if context.enable_nrt:
        context.nrt.incref(builder, kind.field(name), value)
    return value


@lower_cast(types.BaseNamedTuple, Lent)
def _lend(context: Any, builder: Any, whole: Any, kind: Lent, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


def _as_argument(kind: Any) -> Any:
    return Lent(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


class _Unbuilt(JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to give an environment to

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Unbuilt(target.codegen(), "part"), *rest)


def as_part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    options = options | {"pipeline_class": _Compiler, "no_cpython_wrapper": True}
    part: Any = numba.njit(**options)(function)
    require_internals(part, "get_call_template")
    template = part.get_call_template
    part.get_call_template = lambda args, named: template(tuple(map(_as_argument, args)), named)
    return part
