"""Arrays whose references compiled code does not count.

numba counts them for every array in every call. The kernel's parts hand some forty arrays to one
another, so counting would take five times as long as the arithmetic.
"""

from typing import Any, TypeVar

from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

Arrays = TypeVar("Arrays")


def borrow(arrays: Arrays) -> Arrays:
    """The same array, or tuple of arrays. Borrow only an entry's arguments, which Python holds."""
    return arrays


class _Borrowed(types.Array):
    def __init__(self, like: Any) -> None:
        super().__init__(like.dtype, like.ndim, like.layout, not like.mutable, f"borrowed {like}")

    def copy(self, *args: Any, **kwargs: Any) -> "_Borrowed":
        """numba makes the type of a row by this, so rows are borrowed too."""
        return _Borrowed(super().copy(*args, **kwargs))


@register_model(_Borrowed)
class _Model(models.ArrayModel):
    def traverse(self, builder: Any) -> list[Any]:
        """The members that hold a reference."""
        return []


def _borrowed(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return _Borrowed(kind)
    return types.Tuple([_borrowed(member) for member in kind])


# Only the type changes: the value is passed on as it is.
type_callable(borrow)(lambda context: lambda arrays: _borrowed(arrays))
lower_builtin(borrow, types.Any)(lambda context, builder, signature, args: args[0])
