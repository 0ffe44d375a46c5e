"""The keys of an `opcua-server` connection."""

from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from thermofuse import Settings, setting
from thermofuse_adapters.opcua.endpoint_settings import EndpointSettings, host_and_port


class User(Settings):
    """One entry of `users`."""

    password: SecretStr = setting(..., 'Best given as `"${VARIABLE}"`.', min_length=1)
    maintenance: bool = setting(False, "May take sensors out of service and put them back.")


class ServerSettings(EndpointSettings):
    url: str = setting(
        "opc.tcp://127.0.0.1:4841", "Where to listen. The host `0.0.0.0` is every interface."
    )
    users: dict[str, User] = setting({}, "By name, each with `password` and `maintenance`.")
    anonymous: bool = setting(True, "Whether a client may read without a user name.")
    redundant_servers: dict[str, str] = setting(
        {},
        "Of a standby pair: each host's application URI, with the URL at which clients reach it.",
    )

    @field_validator("redundant_servers")
    @classmethod
    def _are_urls(cls, servers: dict[str, str]) -> dict[str, str]:
        for url in servers.values():
            host_and_port(url)
        return servers

    @model_validator(mode="after")
    def _somebody_can_connect(self) -> Self:
        if not self.anonymous and not self.users:
            raise ValueError("with `anonymous = false` nobody could connect: add `users`")
        return self
