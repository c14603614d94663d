"""One server that plays all the pods of a node.   python -m hack.rig.pods NODE

A request is a line of JSON: how to call, and a tree of the calls to make, as [[address, calls], ...]. The server
acknowledges it, makes the calls, and answers with the nodes that took part, or with null if any call failed.
"""

import asyncio
import json
import sys
from collections import defaultdict
from contextlib import suppress

from hack.rig.isolation import check_no_route_out

PORT = 8080
KUBELET_PORT = 10250
TIMEOUT = 0.9
"""For a connection and its acknowledgement. It ends before TCP would try again, so nothing is retried unasked."""
_ANSWER_TIMEOUT = 6.0

Calls = list[tuple[str, "Calls"]]
_idle: defaultdict[tuple[str, str], list[tuple[asyncio.StreamReader, asyncio.StreamWriter]]] = defaultdict(list)


async def call_all(calls: Calls, client: str, caller: str = "") -> set[str] | None:
    """`client` is "fresh", "retry" (once, if the callee cannot be reached) or "kept" (connections are reused)."""
    answers = await asyncio.gather(*(_call(address, onward, client, caller) for address, onward in calls))
    return None if None in answers else set().union(*answers)


async def _call(address: str, calls: Calls, client: str, caller: str) -> list[str] | None:
    pool = _idle[caller, address] if client == "kept" and caller else []
    for _ in range(2 if client == "retry" else 1):
        writer, reached = None, False
        with suppress(OSError, asyncio.IncompleteReadError):
            async with asyncio.timeout(TIMEOUT):
                reader, writer = pool.pop() if pool else await asyncio.open_connection(address, PORT)
                writer.write(json.dumps([client, calls]).encode() + b"\n")
                reached = await reader.readexactly(1)
            async with asyncio.timeout(_ANSWER_TIMEOUT):
                answer = json.loads(await reader.readuntil())
            pool.append((reader, writer)) if client == "kept" and caller else writer.close()
            return answer
        if writer:
            writer.transport.abort()
        if reached:
            break
    return None


async def _serve(node: str) -> None:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while line := await reader.readline():
                writer.write(b"+")
                client, calls = json.loads(line)
                touched = await call_all(calls, client, writer.get_extra_info("sockname")[0])
                writer.write(json.dumps(None if touched is None else [node, *touched]).encode() + b"\n")
        writer.close()

    check_no_route_out()
    await asyncio.start_server(lambda _, writer: writer.close(), "0.0.0.0", KUBELET_PORT)
    await (await asyncio.start_server(answer, "0.0.0.0", PORT, backlog=1024)).serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1]))
