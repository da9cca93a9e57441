"""CURVE key pairs. Those of a swarm all follow from its secret, and none from another."""

import hashlib
from typing import NamedTuple

import zmq
from zmq.utils import z85


class Keys(NamedTuple):
    """Both are in Z85, as libzmq writes keys."""

    public: bytes
    secret: bytes

    @classmethod
    def of(cls, secret_key: bytes) -> "Keys":
        secret = z85.encode(secret_key)
        return cls(zmq.curve_public(secret), secret)

    @classmethod
    def derive(cls, swarm_secret: bytes, role: bytes) -> "Keys":
        return cls.of(hashlib.blake2b(key=swarm_secret, person=role, digest_size=32).digest())


def gateway_keys(swarm_secret: bytes) -> Keys:
    """Of the port for volunteers. Its public key does not even start a handshake at the other."""
    return Keys.derive(swarm_secret, b"gateway")
