"""Passing a named tuple of record arrays by its address. numba would pass seven words for each array."""

import hashlib
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_cast, lower_getattr_generic, models, register_model


class Bundle(types.Type):  # type: ignore[misc]
    """Kernels read its fields by name. They cannot unpack it, nor return it."""

    def __init__(self, named: Any) -> None:
        self.named = named
        digest = hashlib.sha256(str(named).encode()).hexdigest()[:12]
        super().__init__(f"{named.instance_class.__name__}_{digest}")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.exact if other == self.named else None


def bundled(kind: Any) -> Any:
    """A Bundle for the type of such a named tuple, and any other type as it is."""
    return Bundle(kind) if _has_records(kind) and not isinstance(kind, types.Array) else kind


def _has_records(kind: Any) -> bool:
    if isinstance(kind, types.BaseNamedTuple):
        return any(map(_has_records, kind.types))
    return isinstance(kind, types.Array) and isinstance(kind.dtype, types.Record)


@register_model(Bundle)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, bundle: Bundle) -> None:
        super().__init__(manager, bundle, manager.lookup(bundle.named).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Bundle

    def generic_resolve(self, bundle: Bundle, name: str) -> Any:
        named = bundle.named
        return bundled(named[named.fields.index(name)]) if name in named.fields else None


@lower_getattr_generic(Bundle)  # type: ignore[untyped-decorator]
def _field(_: Any, builder: Any, bundle: Bundle, address: Any, name: str) -> Any:
    place = bundle.named.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, place)
    return field if isinstance(bundled(bundle.named[place]), Bundle) else builder.load(field)


@lower_cast(types.BaseNamedTuple, Bundle)  # type: ignore[untyped-decorator]
def _put_on_stack(_: Any, builder: Any, _named: Any, _bundle: Bundle, value: Any) -> Any:
    address = cgutils.alloca_once(builder, value.type)
    builder.store(value, address)
    return address
