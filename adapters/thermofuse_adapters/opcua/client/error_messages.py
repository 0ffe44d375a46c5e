"""Words for what went wrong with a link or a node, said once."""

import socket

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from thermofuse_adapters.opcua.pki.certificates import printable
from thermofuse_adapters.system_errors import system_words

NO_NAMESPACE = "the server has no such namespace"
NOT_A_NUMBER = "its value is not a single number; to read a part of it, add [0] or .FieldName"

USER_REFUSED = {
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadIdentityTokenRejected,
    StatusCodes.BadIdentityTokenInvalid,
    StatusCodes.BadUserSignatureInvalid,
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
_BUSY = {
    StatusCodes.BadTcpServerTooBusy,
    StatusCodes.BadTcpNotEnoughResources,
    StatusCodes.BadMaxConnectionsReached,
    StatusCodes.BadTooManySessions,
    StatusCodes.BadServerTooBusy,
}
_NEW_CERTIFICATE = "see `thermofuse certificates show CONFIG`, and the server's rules for it"
_MENDS = dict.fromkeys(_BUSY, "close another client, or raise the server's limit") | {
    StatusCodes.BadTooManySubscriptions: "close another client, or raise the server's limit",
    StatusCodes.BadTooManyMonitoredItems: "raise the server's limit, or set poll = true",
    StatusCodes.BadTcpEndpointUrlInvalid: "give `url` the host name and path that the server shows",
    StatusCodes.BadSecurityPolicyRejected: "set `security` to a policy that the server offers",
    StatusCodes.BadSecurityModeRejected: "set `security_mode` to one that the server offers",
    StatusCodes.BadSecurityModeInsufficient: "set `security`, with SignAndEncrypt",
    StatusCodes.BadCertificateTimeInvalid: "set its clock, or renew this host's certificate",
    StatusCodes.BadInvalidTimestamp: "set its clock, or this host's",
    StatusCodes.BadCertificateRevoked: "get this host a new certificate",
    StatusCodes.BadCertificateRevocationUnknown: "give it the authority's revocation list",
    StatusCodes.BadCertificateChainIncomplete: "give it the authority's certificate",
    StatusCodes.BadCertificateUriInvalid: _NEW_CERTIFICATE,
    StatusCodes.BadCertificateHostNameInvalid: _NEW_CERTIFICATE,
    StatusCodes.BadCertificateUseNotAllowed: _NEW_CERTIFICATE,
    StatusCodes.BadCertificatePolicyCheckFailed: _NEW_CERTIFICATE,
    StatusCodes.BadServerHalted: "start it",
    StatusCodes.BadLicenseExpired: "renew its licence",
    StatusCodes.BadLicenseNotAvailable: "give it a licence",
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
    mend = f": {_MENDS[bare(code)]}" if bare(code) in _MENDS else ""
    return f"{meaning} ({name})" if meaning else f"the server answers {name}{mend}"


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
        case OSError(errno=int(), filename=None):
            return system_words(error)
        case UaError():
            return printable(str(error))  # it may quote the server
    return str(error) or type(error).__name__
