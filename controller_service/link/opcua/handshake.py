"""From a socket to an active session, with the security that the config asks for and no less.

asyncua's `connect` is not used: its watchdog ends a session whose server hides its state, and it
sends a password in whatever way the server asks for.
"""

import dataclasses
import os
from contextlib import suppress
from datetime import UTC, datetime

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography.hazmat.primitives.serialization import Encoding

from controller_service.link.opcua.certificates import Certificate, parse_chain
from controller_service.link.opcua.credentials import Credentials
from controller_service.link.opcua.trust import RefusalError

_MODES = {"sign": ua.MessageSecurityMode.Sign, "encrypt": ua.MessageSecurityMode.SignAndEncrypt}
_NO_POLICY = security_policies.SecurityPolicyNone.URI


class SecureClient(Client):
    """Call `disconnect` whether `open` succeeds or not."""

    def __init__(self, credentials: Credentials, timeout: float) -> None:
        super().__init__(credentials.settings.endpoint, timeout)
        self.name = self.description = "digester-control"
        self._credentials, self._seconds = credentials, timeout
        self._shown: Certificate | None = None
        self._sign_ins: list[ua.UserTokenPolicy] = []

    async def open(self) -> None:
        """A pinned server is not asked for its certificate: it may have no open discovery."""
        credentials = self._credentials
        if credentials.identity:
            pinned = credentials.pinned()
            self._secure([pinned] if pinned else await self._discover())
        await self.connect_socket()
        await self.send_hello()
        try:
            await self.open_secure_channel()
            created = await self.create_session()
        except (ua.UaError, OSError):
            if not credentials.settings.trusted:
                await self._look_for_a_plainer_cause()
            raise
        self._sign_ins = self._endpoint_among(created.ServerEndpoints).UserIdentityTokens
        await self._sign_in()

    def _secure(self, shown: list[Certificate]) -> None:
        credentials, identity = self._credentials, self._credentials.identity
        assert identity is not None
        credentials.accept(shown)
        self._shown, self.application_uri = shown[0], identity.uri
        policy = getattr(security_policies, f"SecurityPolicy{credentials.settings.policy}")(
            shown[0].fields,
            identity.certificate.fields,
            identity.key,
            _MODES[credentials.settings.security],
        )
        # Thumbprints and signatures go by the bytes as they are, however loosely encoded.
        policy.peer_certificate, policy.host_certificate = shown[0].der, identity.certificate.der
        policy.host_certificate_chain = [authority.der for authority in identity.chain]
        self.security_policy = policy
        self.uaclient.set_security(policy)

    async def _discover(self) -> list[Certificate]:
        """Return the certificates that the server shows to anyone, its own first."""
        asking = Client(self._credentials.settings.endpoint, self._seconds)
        endpoint = self._endpoint_among(await asking.connect_and_get_server_endpoints())
        if not self._credentials.identity:
            return []
        try:
            return parse_chain(endpoint.ServerCertificate or b"")
        except ValueError:
            raise RefusalError("the server shows no certificate that can be read") from None

    async def _look_for_a_plainer_cause(self) -> None:
        """A wrong pin, or a policy that is not offered, shows only as silence or a hang-up."""
        self.disconnect_socket()
        with suppress(ua.UaError, OSError):
            if shown := await self._discover():
                self._credentials.accept(shown)

    def _endpoint_among(self, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        settings = self._credentials.settings
        mode = _MODES.get(settings.security, ua.MessageSecurityMode.None_)
        policy = settings.policy if settings.security in _MODES else "None"
        uri = getattr(security_policies, f"SecurityPolicy{policy}").URI
        for endpoint in endpoints:
            is_binary = (endpoint.EndpointUrl or "opc.tcp").startswith("opc.tcp")
            if is_binary and endpoint.SecurityMode == mode and endpoint.SecurityPolicyUri == uri:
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

    async def _sign_in(self) -> None:
        credentials, settings = self._credentials, self._credentials.settings
        if user := credentials.user:
            self.user_private_key = user.key
            self.user_certificate_chain = [authority.fields for authority in user.chain]
            await self.activate_session(certificate=user.certificate.fields)
            return
        is_plain = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri == _NO_POLICY
        is_allowed = settings.security == "encrypt" or settings.allow_plain_password
        if credentials.login and is_plain and not is_allowed:
            raise RefusalError(
                "the server wants the password unencrypted, and it was not sent: "
                'use security = "encrypt", or allow_plain_password = true'
            )
        await self.activate_session(*credentials.login or ())

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        """Of the server's ways to sign in, prefer one that encrypts."""
        own = self.security_policy.URI
        offered = [
            dataclasses.replace(way, SecurityPolicyUri=way.SecurityPolicyUri or own)
            for way in self._sign_ins
            if way.TokenType == token_type
        ]
        usable = [way for way in offered if "#ECC_" not in (way.SecurityPolicyUri or "")]
        usable.sort(
            key=lambda way: (way.SecurityPolicyUri == _NO_POLICY, way.SecurityPolicyUri != own)
        )
        return usable[0] if usable else super().server_policy(token_type)

    def _encrypt_password(self, password: str, policy_uri: str) -> tuple[bytes, str]:
        """asyncua parses the server's certificate here, so it gets the strict copy for once."""
        policy = self.security_policy
        as_it_came = policy.peer_certificate
        shown = self._shown or parse_chain(as_it_came or b"")[0]
        policy.peer_certificate = shown.fields.public_bytes(Encoding.DER)
        try:
            return super()._encrypt_password(password, policy_uri)
        finally:
            policy.peer_certificate = as_it_came

    async def open_secure_channel(self, renew: bool = False) -> None:
        """Date each token by our clock: asyncua would hold the PLC's date against it."""
        kinds = ua.SecurityTokenRequestType
        result = await self.uaclient.open_secure_channel(
            ua.OpenSecureChannelParameters(
                RequestType=kinds.Renew if renew else kinds.Issue,
                SecurityMode=self.security_policy.Mode,
                ClientNonce=ua.ByteString(
                    os.urandom(self.security_policy.secure_channel_nonce_length)
                ),
                RequestedLifetime=ua.UInt32(self.secure_channel_timeout),
            )
        )
        result.SecurityToken.CreatedAt = datetime.now(UTC)
        self.secure_channel_timeout = result.SecurityToken.RevisedLifetime
        if renew:
            self.uaclient.revolve_security_token()
