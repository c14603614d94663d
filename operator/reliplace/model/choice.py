"""Choosing one instance of each microservice so that every call between the chosen ones works."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from reliplace.model.placement import Pair
from reliplace.model.service import Service


def choose(
    service: Service, calls: Iterable[int], options: Mapping[int, Sequence[int]], works: Callable[[Pair], bool]
) -> dict[int, int] | None:
    """A position for each microservice in `options`, earlier options first, or None if no choice works.

    Backtracking that keeps every call consistent, which is linear on trees and rarely backs up elsewhere.
    """
    joined = {
        (call.caller, call.callee): {
            (i, j) for i in options[call.caller] for j in options[call.callee] if works((c, i, j))
        }
        for c in calls
        for call in [service.calls[c]]
    }

    def search(left: dict[int, Sequence[int]]) -> dict[int, int] | None:
        changed = True
        while changed:
            changed = False
            for (a, b), pairs in joined.items():
                callers = [i for i in left[a] if any((i, j) in pairs for j in left[b])]
                callees = [j for j in left[b] if any((i, j) in pairs for i in callers)]
                if len(callers) + len(callees) < len(left[a]) + len(left[b]):
                    left[a], left[b], changed = callers, callees, True
        if not all(left.values()):
            return None
        if all((left[a][0], left[b][0]) in pairs for (a, b), pairs in joined.items()):
            return {m: positions[0] for m, positions in left.items()}
        m = next(m for m, positions in left.items() if len(positions) > 1)
        return next(filter(None, (search(left | {m: [i]}) for i in left[m])), None)

    return search(dict(options))
