"""From spans to calls. A service's request is a span whose parent is elsewhere, with its own spans below it."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from reliplace.discovery.evidence.observations import Calls, Observations, Party
from reliplace.discovery.evidence.spans import IS_DETACHED, IS_PROBE, NOBODY, Kind, Spans

Rows = NDArray[np.int64]

_BROKER = Party("broker")


def add_calls(spans: Spans, source: str, found: Observations) -> None:
    parties, calls = [*spans.parties, _BROKER], Calls(source)
    ids, kind, party = np.array(spans.id), np.array(spans.kind), np.array(spans.party, np.int64)
    # A span may be exported twice, or in parts.
    kept = np.sort(np.unique(ids + party * 8 + kind, return_index=True)[1])
    ids, kind, party = ids[kept], kind[kept], party[kept]
    named, peer, flags = (np.array(column)[kept] for column in (spans.parent, spans.peer, spans.flags))
    rows, parent = np.arange(len(ids)), _parents(ids, named, party, kind)
    party = party[_top(np.where(party == NOBODY, parent, rows))]
    is_probe = (flags & IS_PROBE) > 0
    counts = (party != NOBODY) & ~is_probe[_top(np.where(is_probe, rows, parent))]
    crosses = (party != party[parent]) & (party[parent] != NOBODY)
    starts = (party != party[parent]) | (parent == rows) | (kind == Kind.CONSUMER)
    request = _top(np.where(starts, rows, parent))

    is_message = (kind == Kind.CONSUMER) | (kind[parent] == Kind.PRODUCER)
    direct = rows[counts & crosses & ~is_message]
    is_answered = np.zeros(len(ids), np.bool_)
    is_answered[parent[(parent != rows) & (crosses | (kind == Kind.SERVER) | (kind == Kind.CLIENT))]] = True
    alone = rows[counts & (kind == Kind.CLIENT) & ~is_answered & (peer != NOBODY)]
    # Both ends of a message call the broker, and either may be the one to name it.
    received = rows[is_message & (parent != rows) & (crosses | (kind == Kind.CONSUMER))]
    peer[received] = np.where(peer[received] == NOBODY, peer[parent[received]], peer[received])
    peer[parent[received]] = np.where(peer[parent[received]] == NOBODY, peer[received], peer[parent[received]])
    brokered = rows[counts & ((kind >= Kind.PRODUCER) | (is_message & crosses))]
    callers = request[np.concatenate([parent[direct], alone, brokered])]
    callees = np.concatenate([party[direct], peer[alone], peer[brokered] % len(parties)])

    callers, callees = np.divmod(np.unique(callers * len(parties) + callees), len(parties))
    for pair, count in _counted(party[callers] * len(parties) + callees).items():
        caller, callee = (parties[each] for each in divmod(pair, len(parties)))
        if caller.name != callee.name:
            calls.made[caller, callee] = count
        else:
            found.notes.append(f"{caller} calls something of its own name that has no spans, such as its database")
    pairs, is_detached = party[parent[direct]] * len(parties) + party[direct], (flags[direct] & IS_DETACHED) > 0
    for pair in np.setdiff1d(pairs[is_detached], pairs[~is_detached]).tolist():
        calls.detached.add((parties[pair // len(parties)], parties[pair % len(parties)]))

    calls.served.update({parties[p]: count for p, count in _counted(party[counts & starts]).items()})
    # Where a parent is missing, it was lost or never exported. That makes an entry only of what nobody else calls.
    is_called = np.isin(party, party[direct])
    is_root = (parent == rows) & ((named == 0) | ~is_called)
    is_root |= (party[parent] == NOBODY) & starts
    enters = counts & is_root & (kind != Kind.CONSUMER) & ((kind == Kind.SERVER) | ~is_called)
    calls.entered.update({parties[p]: count for p, count in _counted(party[enters]).items()})
    found.sources.append(calls)
    for each, aliases in spans.aliases.items():
        found.aliases[each] |= aliases


def _parents(ids: Rows, named: Rows, party: Rows, kind: NDArray[np.int8]) -> Rows:
    """A root's is itself. Where client and server share an id, the server's half is the client's child, and other
    children hang off the half in their own service, or else off the server's."""
    rows, is_server = np.arange(len(ids)), kind == Kind.SERVER

    def last(keys: Rows, wanted: Rows, rank: NDArray[np.bool_]) -> Rows:
        order = np.lexsort((rank, keys))
        found = order[np.searchsorted(keys[order], wanted, side="right") - 1]
        return np.where(keys[found] == wanted, found, -1)

    own, other = last(ids + party, named + party, is_server), last(ids, named, is_server)
    parent = np.where(own >= 0, own, np.where(other >= 0, other, rows))
    half = last(ids, ids, kind == Kind.CLIENT)
    return np.where(is_server & (kind[half] == Kind.CLIENT), half, parent)


def _top(step: Rows) -> Rows:
    """Where repeated steps from each row end. The count is bounded, since parents in a broken file can form a loop."""
    for _ in range(len(step).bit_length()):
        if np.array_equal(further := step[step], step):
            break
        step = further
    return step


def _counted(values: Rows) -> Counter[int]:
    found, counts = np.unique(values, return_counts=True)
    return Counter(dict(zip(found.tolist(), counts.tolist(), strict=True)))
