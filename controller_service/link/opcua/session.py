"""One OPC UA session, from a fresh client to a socket that is surely closed."""

import asyncio
import os
import socket
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from controller_service.config.common import seconds
from controller_service.link.opcua.certificates import der
from controller_service.link.opcua.credentials import Credentials, RefusalError

T = TypeVar("T")

_MODES = {"sign": ua.MessageSecurityMode.Sign, "encrypt": ua.MessageSecurityMode.SignAndEncrypt}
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
}


def explain(error: BaseException) -> str:
    """Say in a few plain words why talking to a server failed."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, UaStatusCodeError):
        name = ua.StatusCode(ua.UInt32(error.code)).name
        return f"{name} ({_HINTS[name]})" if name in _HINTS else name
    if isinstance(error, socket.gaierror):
        return "the host name is not known"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__


def attribute_of(node: ua.NodeId, attribute: int = ua.AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute))


def value_of(result: ua.DataValue) -> object:
    """Return what was read, or None unless it is good."""
    good = result.StatusCode is None or result.StatusCode.is_good()
    return result.Value.Value if good and result.Value else None


class Session:
    """Reads and writes in batches, within the server's operation limits."""

    def __init__(self, credentials: Credentials) -> None:
        self._credentials = credentials
        self._timeout = seconds(credentials.settings.timeout)
        # The watchdog's interval is its probe's timeout too: at its default of 1 s, a short
        # stall ends the session. Our own requests notice a dead link.
        interval = max(self._timeout, 5.0)
        self.client = Client(credentials.settings.endpoint, self._timeout, interval)
        self.client.session_timeout = int(1000 * max(_SESSION_TIMEOUT, 3 * interval))
        self.client.name = self.client.description = "digester-control"
        self.namespaces: list[str] = []
        self._per_read = self._per_write = _MOST_PER_REQUEST

    async def open(self) -> None:
        """Connect. Call `close` whether this succeeds or not."""
        client, credentials = self.client, self._credentials
        if credentials.login:
            client.set_user(credentials.login[0])
            client.set_password(credentials.login[1])
        if credentials.identity:
            endpoint = await self._offered_endpoint()
            shown = uacrypto.x509_from_der(endpoint.ServerCertificate)  # type: ignore[no-untyped-call]
            if shown is None:
                raise RefusalError("the server shows no certificate")
            await credentials.accept(shown)
            client.application_uri = credentials.identity.uri
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{credentials.settings.policy}"),
                der(credentials.identity.certificate),
                credentials.identity.key,
                server_certificate=der(shown),
                mode=endpoint.SecurityMode,
            )
        try:
            await client.connect()
        except UaError:
            if not credentials.identity:
                await self._offered_endpoint()  # the plainer cause, if that is it
            raise
        await self.survey()

    async def _offered_endpoint(self) -> ua.EndpointDescription:
        settings = self._credentials.settings
        mode = _MODES.get(settings.security, ua.MessageSecurityMode.None_)
        policy = settings.policy if settings.security in _MODES else "None"
        uri = getattr(security_policies, f"SecurityPolicy{policy}").URI
        endpoints = await Client(
            settings.endpoint, self._timeout
        ).connect_and_get_server_endpoints()
        for endpoint in endpoints:
            if endpoint.SecurityMode == mode and endpoint.SecurityPolicyUri == uri:
                return endpoint
        names = {mode: name for name, mode in _MODES.items()}
        offered = {
            f"{names.get(e.SecurityMode, 'none')} {(e.SecurityPolicyUri or '').partition('#')[2]}"
            for e in endpoints
        }
        raise RefusalError(
            f'the server does not offer security "{settings.security}" with policy {policy} '
            f"(it offers: {', '.join(sorted(offered))})"
        )

    async def survey(self) -> None:
        """Learn the namespaces, whose indexes change at a restart, and the operation limits."""
        ids = (
            ua.ObjectIds.Server_NamespaceArray,
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
            ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
        )
        # One by one: how many fit in a request is just what we do not know yet.
        namespaces, *limits = [
            value_of((await self.read([attribute_of(ua.NodeId(ua.Int32(i)))]))[0]) for i in ids
        ]
        self.namespaces = namespaces if isinstance(namespaces, list) else []
        self._per_read, self._per_write = (
            min(limit, _MOST_PER_REQUEST)
            if isinstance(limit, int) and limit > 0
            else _MOST_PER_REQUEST
            for limit in limits
        )

    def resolve(self, text: str) -> ua.NodeId | None:
        """Return a node's id in this session, or None if the server lacks its namespace."""
        node = ua.NodeId.from_string(text)
        if not isinstance(node, ua.ExpandedNodeId) or not node.NamespaceUri:
            return node
        if node.NamespaceUri not in self.namespaces:
            return None
        return ua.NodeId(node.Identifier, ua.Int16(self.namespaces.index(node.NamespaceUri)))

    async def read(
        self, items: Sequence[ua.ReadValueId], max_age: float = 0.0
    ) -> list[ua.DataValue]:
        """Read attributes. Timestamps are not asked for: no PLC's can be relied on."""
        results: list[ua.DataValue] = []
        for batch in _batches(items, self._per_read):
            results += await self.client.uaclient.read(
                ua.ReadParameters(
                    MaxAge=ua.Double(1000 * max_age),
                    TimestampsToReturn=ua.TimestampsToReturn.Neither,
                    NodesToRead=batch,
                )
            )
        return _complete(results, len(items))

    async def write(self, items: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """Write values alone: Siemens and Kepware refuse a timestamp, and WAGO a status."""
        results: list[ua.StatusCode] = []
        for batch in _batches(items, self._per_write):
            writes = [
                ua.WriteValue(
                    NodeId=node,
                    AttributeId=ua.UInt32(ua.AttributeIds.Value),
                    Value=ua.DataValue(value, StatusCode=None),
                )
                for node, value in batch
            ]
            results += await self.client.uaclient.write(ua.WriteParameters(writes))
        return _complete(results, len(items))

    async def close(self) -> None:
        """Close politely if the server answers, and abort the socket in any case."""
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


def _batches(items: Sequence[T], size: int) -> list[list[T]]:
    return [list(items[first : first + size]) for first in range(0, len(items), size)]


def _complete(results: list[T], asked: int) -> list[T]:
    if len(results) != asked:
        raise ConnectionError(f"the server answered {len(results)} of {asked} items")
    return results
