"""Keep the points so far within reach when Ctrl-C, or a user's own function, stops a search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pqnm.model.front import Front
from pqnm.pareto.call import Call

_INTERRUPTED: list[Front] = []  # the latest


@contextmanager
def keeping(so_far: Callable[[], Front], call: Call) -> Iterator[None]:
    """The exception goes on to the user, and says where the points are."""
    stops = (KeyboardInterrupt, Exception) if call.has_functions else (KeyboardInterrupt,)
    try:
        yield
    except stops as stop:
        front = so_far()
        _INTERRUPTED[:] = [front]
        vars(stop)["front"] = front
        advice = f"pqnm.interrupted_front() gives the {len(front)} points so far."
        if isinstance(stop, KeyboardInterrupt):
            stop.args = (advice,)
        elif len(front):
            stop.add_note(advice)
        raise


def interrupted_front() -> Front:
    """The points so far, from the last search that Ctrl-C or an error in your function stopped.

    Pass them as `start` to go on. The exception also carries them, as `.front`.

    Raises:
        LookupError: no front has been interrupted.

    Examples:
        >>> import pqnm
        >>> def stop(x):
        ...     raise KeyboardInterrupt
        >>> try:
        ...     pqnm.pareto_front(pqnm.paper.instance(0.1), callback=stop)
        ... except KeyboardInterrupt:
        ...     print(len(pqnm.interrupted_front()))
        0
    """
    if not _INTERRUPTED:
        raise LookupError("No call of pareto_front has been interrupted.")
    return _INTERRUPTED[0]
