"""Words for what went wrong with a link or a node, said once."""

import logging
import os
import socket

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from thermofuse_adapters.opcua.pki.certificates import printable

log = logging.getLogger(__name__)

NO_NAMESPACE = "the server has no such namespace"
NOT_A_NUMBER = "its value is not a single number"

USER_REFUSED = {
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadIdentityTokenRejected,
    StatusCodes.BadIdentityTokenInvalid,
}
UNREACHABLE = {
    StatusCodes.BadNodeIdUnknown,
    StatusCodes.BadNodeIdInvalid,
    StatusCodes.BadAttributeIdInvalid,
    StatusCodes.BadNotReadable,
    StatusCodes.BadUserAccessDenied,
}
"""A sample's statuses that point at the config, and not at a sensor."""

_MEANINGS = {
    StatusCodes.BadNodeIdUnknown: "the server has no such node",
    StatusCodes.BadAttributeIdInvalid: "the node is not a variable",
    StatusCodes.BadNotWritable: "the node is read-only",
    StatusCodes.BadUserAccessDenied: "the server denies this user access",
}


class LinkError(Exception):
    """The link cannot be used. The message is for users."""


class UserRefused(LinkError):
    """The server turned the user down."""


def bare(code: int) -> int:
    """A status code without its flags."""
    return code & 0xFFFF0000


def status_name(code: int) -> str:
    return ua.StatusCode(ua.UInt32(bare(code))).name


def status_words(code: int) -> str:
    meaning, name = _MEANINGS.get(bare(code)), status_name(code)
    return f"{meaning} ({name})" if meaning else f"the server answers {name}"


def error_words(error: BaseException) -> str:
    """The same fault gives the same words, so that the host logs it once."""
    match error:
        case UaStatusCodeError():
            return status_words(error.code)
        case TimeoutError():
            return "the server does not answer"
        case ConnectionRefusedError():
            return "the connection was refused"
        case ConnectionError():
            return "the connection was closed"
        case socket.gaierror():
            return "the host name is unknown"
        case OSError(errno=int(number), filename=None):
            return os.strerror(number)
        case UaError():
            return printable(str(error))  # it may quote the server
    return str(error) or type(error).__name__


class Faults:
    """The nodes that do not work, each logged when its fault begins and when it ends."""

    def __init__(self, connection: str, verb: str) -> None:
        self._connection, self._verb = connection, verb
        self.current: dict[str, str] = {}

    def note(self, node: str, fault: str) -> None:
        if self.current.get(node) != fault:
            self.current[node] = fault
            log.warning("%s: %s", self._connection, self.sentence(node, fault))

    def clear(self, node: str) -> None:
        if self.current.pop(node, None):
            log.info("%s: can %s %s now", self._connection, self._verb, node)

    def keep_only(self, nodes: set[str]) -> None:
        self.current = {node: fault for node, fault in self.current.items() if node in nodes}

    def sentence(self, node: str, fault: str) -> str:
        return f"cannot {self._verb} {node}: {fault}"
