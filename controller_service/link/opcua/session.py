"""One OPC UA session, from a fresh client to a socket that is surely closed."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar
from urllib.parse import unquote

from asyncua import ua
from asyncua.common.subscription import Subscription
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from controller_service.config.common import seconds
from controller_service.link.errors import cause_of
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.handshake import SecureClient

Item = TypeVar("Item")
Result = TypeVar("Result")

_STATE_EVERY = 2.0
"""Seconds between reads of the server's state, which also keep an idle session alive."""
_SESSION_TIMEOUT = 30.0
"""Seconds. Short, so that a server soon forgets a session that we could not close."""
_MOST_PER_REQUEST = 1000
"""Where a server states no limit. It keeps a request within common message sizes."""
_HINTS = {
    "BadSecurityChecksFailed": "does the server trust our certificate?",
    "BadCertificateUntrusted": "the server does not trust our certificate",
    "BadUserAccessDenied": "are the user and the password right?",
    "BadIdentityTokenRejected": "are the user and the password right?",
    "BadIdentityTokenInvalid": "does the server take this kind of sign-in?",
    "BadSecurityPolicyRejected": "the server does not offer this security",
    "BadTooManySessions": "other clients hold all of the server's sessions",
    "BadCertificateTimeInvalid": "is the server's clock right, and our certificate in date?",
}
_TOO_LARGE = (
    *("BadTooManyOperations", "BadEncodingLimitsExceeded"),
    *("BadRequestTooLarge", "BadResponseTooLarge"),
)
_OF_ONE_NODE = ("BadNodeId", "BadIndexRange", "BadDecodingError", "BadEncodingError")
"""Some servers refuse a whole request for what is wrong with one of its nodes."""
_OF_THE_LINK = (
    *("BadSession", "BadSecureChannel", "BadConnection", "BadTcp", "BadCommunication"),
    *("BadServer", "BadShutdown", "BadTimeout", "BadRequestTimeout", "BadNotConnected"),
    *("BadSequenceNumber", "BadSecurityChecksFailed", "BadDisconnect"),
)
"""How the names of the faults begin that call for a new session."""


def explain(error: BaseException) -> str:
    """Say in a few plain words why talking to a server failed."""
    if isinstance(error, UaStatusCodeError):
        name = _name(error)
        return f"{name} ({_HINTS[name]})" if name in _HINTS else name
    return cause_of(error)


def _name(error: UaStatusCodeError) -> str:
    return ua.StatusCode(ua.UInt32(error.code)).name


def attribute_of(node: ua.NodeId, attribute: int = ua.AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute))


def value_of(result: ua.DataValue) -> object:
    """Return what was read, or None unless it is good."""
    good = result.StatusCode is None or result.StatusCode.is_good()
    return result.Value.Value if good and result.Value else None


class Session:
    """Reads and writes in batches, within the server's operation limits."""

    def __init__(self, credentials: Credentials) -> None:
        self._timeout = seconds(credentials.settings.timeout)
        self.client = SecureClient(credentials, self._timeout)
        self.client.session_timeout = int(1000 * max(_SESSION_TIMEOUT, 3 * self._timeout))
        self.namespaces: list[str] = []
        self.state: str | None = None
        """The server's own word, such as "Running". None if it does not tell."""
        self._most = {"read": _MOST_PER_REQUEST, "write": _MOST_PER_REQUEST}
        self._chores: set[asyncio.Task[None]] = set()
        self._subscription: Subscription | None = None
        self._subscribing = asyncio.Lock()
        self.subscribed: set[ua.NodeId] = set()

    async def open(self) -> None:
        """Connect. Call `close` whether this succeeds or not."""
        await self.client.open()
        self._begin(self._renew_channel())
        await self.survey()
        self._begin(self._keep_alive())

    def _begin(self, chore: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(chore)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)

    async def _renew_channel(self) -> None:
        """After three quarters of its life (Part 4, 5.5.2). If that fails, the session ends."""
        with suppress(Exception):
            while True:
                await asyncio.sleep(max(0.75 * self.client.secure_channel_timeout / 1000, 0.5))
                await self.client.open_secure_channel(renew=True)
        self.client.disconnect_socket()

    async def _keep_alive(self) -> None:
        """Whether the link is alive is for the scan's own requests to find."""
        while True:
            with suppress(Exception):
                await self.read_state()
            await asyncio.sleep(max(min(self.client.session_timeout / 3000, _STATE_EVERY), 0.1))

    async def read_state(self) -> None:
        state = await self._standard_value(ua.ObjectIds.Server_ServerStatus_State)
        names = {each.value: each.name for each in ua.ServerState}
        self.state = names.get(state, f"state {state}") if isinstance(state, int) else None

    async def _standard_value(self, number: int) -> object:
        """Return None where the server hides it."""
        try:
            return value_of((await self.read([attribute_of(ua.NodeId(ua.Int32(number)))]))[0])
        except UaStatusCodeError as error:
            if _name(error).startswith(_OF_THE_LINK):
                raise
            return None

    async def survey(self) -> None:
        """Learn the namespaces, whose indexes change at a restart, and the operation limits."""
        ids = (
            ua.ObjectIds.Server_NamespaceArray,
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
        )
        # One by one: how many fit in a request is just what we do not know yet.
        namespaces, *limits = [await self._standard_value(number) for number in ids]
        self.namespaces = namespaces if isinstance(namespaces, list) else []
        for service, limit in zip(("read", "write"), limits, strict=True):
            if isinstance(limit, int) and limit > 0:
                self._most[service] = min(limit, _MOST_PER_REQUEST)

    def resolve(self, text: str) -> ua.NodeId | None:
        """Return a node's id in this session, or None if the server lacks its namespace."""
        node = ua.NodeId.from_string(text)
        if not isinstance(node, ua.ExpandedNodeId) or not node.NamespaceUri:
            return node
        for uri in (node.NamespaceUri, unquote(node.NamespaceUri)):  # a ";" is written "%3B"
            if uri in self.namespaces:
                return ua.NodeId(node.Identifier, ua.Int16(self.namespaces.index(uri)))
        return None

    async def read(
        self, items: Sequence[ua.ReadValueId], max_age: float = 0.0
    ) -> list[ua.DataValue]:
        """Read attributes. Timestamps are not asked for: no PLC's can be relied on."""

        async def send(batch: list[ua.ReadValueId]) -> list[ua.DataValue]:
            return await self.client.uaclient.read(
                ua.ReadParameters(
                    MaxAge=ua.Double(1000 * max_age),
                    TimestampsToReturn=ua.TimestampsToReturn.Neither,
                    NodesToRead=batch,
                )
            )

        return await self._in_batches("read", send, items, lambda s: ua.DataValue(StatusCode=s))

    async def write(self, items: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        """If the server refuses the service as a whole, each item has that status."""

        async def send(batch: list[ua.WriteValue]) -> list[ua.StatusCode]:
            try:
                return await self.client.uaclient.write(ua.WriteParameters(batch))
            except UaStatusCodeError as error:
                if _name(error).startswith((*_OF_THE_LINK, *_OF_ONE_NODE, *_TOO_LARGE)):
                    raise
                return [ua.StatusCode(ua.UInt32(error.code))] * len(batch)

        return await self._in_batches("write", send, items, lambda status: status)

    async def _in_batches(
        self,
        service: str,
        send: Callable[[list[Item]], Awaitable[list[Result]]],
        items: Sequence[Item],
        failed: Callable[[ua.StatusCode], Result],
    ) -> list[Result]:
        """A batch that is refused for its size, or for one of its nodes, is sent in halves."""
        results: list[Result] = []
        size = self._most[service]
        waiting = [list(items[first : first + size]) for first in range(0, len(items), size)]
        while waiting:
            batch = waiting.pop(0)
            try:
                results += await send(batch)
            except UaStatusCodeError as error:
                if not _name(error).startswith((*_OF_ONE_NODE, *_TOO_LARGE)):
                    raise
                if not (half := len(batch) // 2):
                    results.append(failed(ua.StatusCode(ua.UInt32(error.code))))
                    continue
                waiting[:0] = batch[:half], batch[half:]
                if _name(error) == "BadTooManyOperations":
                    self._most[service] = min(self._most[service], half)
        if len(results) != len(items):
            raise ConnectionError(f"the server answered {len(results)} of {len(items)} items")
        return results

    def subscribe_soon(self, nodes: Iterable[ua.NodeId]) -> None:
        """Some gateways poll a tag only for a subscriber, and give Bad to a read until then."""
        if new := [node for node in nodes if node not in self.subscribed]:
            self.subscribed.update(new)
            self._begin(self._subscribe(new))

    async def _subscribe(self, nodes: list[ua.NodeId]) -> None:
        """What it reports is dropped: values still come from reads. Not every server has it."""
        async with self._subscribing:
            with suppress(UaError, OSError):
                if self._subscription is None:
                    self._subscription = await self.client.create_subscription(1000, _Deaf())
                await self._subscription.subscribe_data_change(
                    [self.client.get_node(node) for node in nodes], sampling_interval=ua.Double(500)
                )

    async def close(self) -> None:
        """Close politely if the server answers, and abort the socket in any case."""
        for chore in self._chores:
            chore.cancel()
        protocol = self.client.uaclient.protocol
        if protocol is not None:
            protocol.timeout = min(self._timeout, 1.0)
        try:
            with suppress(Exception):
                async with asyncio.timeout(3.0):
                    await self.client.disconnect()
        finally:
            # While a server is frozen, asyncua leaves the socket open.
            if protocol is not None and protocol.transport is not None:
                protocol.transport.abort()


class _Deaf:
    def datachange_notification(self, node: object, val: object, data: object) -> None:
        return
