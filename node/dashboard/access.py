"""Who may look at the dashboard.

A page from another site can have its own name resolve to this machine, and then read what is
served here as its own. Its requests carry that name, so only known names are answered.
"""

import hmac
import ipaddress
import re
import secrets
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

from treeswarm.kernels.contract import InputError

TOKEN_VARIABLE: Final = "TREESWARM_DASHBOARD_TOKEN"

_TOKEN: Final = re.compile(r"[A-Za-z0-9_-]{16,}")
_NAME: Final = r"[A-Za-z0-9._-]+"
_HOST_HEADER: Final = re.compile(rf"(?:\[([0-9a-fA-F:.]+)\]|({_NAME}))(?::[0-9]{{1,5}})?")


@dataclass(frozen=True)
class Access:
    names: frozenset[str]
    is_local: bool
    token: str | None = field(repr=False)

    @classmethod
    def of(cls, host: str, bound: str, allowed: Sequence[str], token: str | None) -> "Access":
        """For a server on the `host` that the user gave, whose number is `bound`."""
        for name in allowed:
            if not re.fullmatch(_NAME, name):
                raise InputError(f"--allow-host: `{name:.80}` is not a name such as lab.example")
        if token is not None and not _TOKEN.fullmatch(token):
            raise InputError(f"${TOKEN_VARIABLE} must be 16 or more letters, digits, - or _")
        names = ["localhost", host, *allowed]
        # Another name for loopback means that a proxy brings in requests from beyond it.
        is_local = ipaddress.ip_address(bound).is_loopback and not allowed
        if not is_local:
            names += [own := socket.gethostname(), own.partition(".")[0]]
            token = token or secrets.token_urlsafe(24)
        return cls(frozenset(map(_canonical, names)), is_local, token)

    def knows_host(self, header: str) -> bool:
        """Any port will do, because a tunnel may change it."""
        if not (match := _HOST_HEADER.fullmatch(header)):
            return False
        host = _canonical(match[1] or match[2])
        try:
            return ipaddress.ip_address(host).is_loopback or not self.is_local
        except ValueError:
            return host in self.names

    def accepts(self, given: str) -> bool:
        if self.token is None:
            return True
        return hmac.compare_digest(given.encode(errors="replace"), self.token.encode())


def _canonical(name: str) -> str:
    return name.lower().removesuffix(".")
