"""The keys of an `opcua` connection, and of an entry in `to` that names one."""

from __future__ import annotations

from pathlib import Path
from typing import Self

from pydantic import SecretStr, field_validator, model_validator

from thermofuse import Duration, setting
from thermofuse_adapters.opcua.client.addresses import Address
from thermofuse_adapters.opcua.endpoint_settings import EndpointSettings
from thermofuse_adapters.write_back import Target


class ClientSettings(EndpointSettings):
    username: str | None = setting(None, "Left out, the session is anonymous.", min_length=1)
    password: SecretStr | None = setting(
        None, "The password of the user, or of the user's key. Best as `${VARIABLE}`."
    )
    user_certificate: Path | None = setting(
        None, "Log in with this X.509 certificate: DER, PEM or PKCS #12."
    )
    user_key: Path | None = setting(None, "Its private key, unless the same file holds that.")
    interval: Duration = setting(
        0.1, "How often each node is sampled. 0 asks a subscription for every change.", unit="s"
    )
    queue_size: int = setting(
        100, "How many samples of each node the server keeps during a cut.", ge=1, le=100_000
    )
    poll: bool = setting(False, "Read the nodes every `interval`, and make no subscription.")
    check_running: bool = setting(
        True, "Take no values while the server says that it is not running, or its CPU is stopped."
    )
    timeout: Duration = setting(4.0, "How long the server may take to answer.", unit="s")

    @field_validator("interval")
    @classmethod
    def _within_an_hour(cls, interval: float) -> float:
        if interval > 3600:
            raise ValueError("should be an hour at most")
        return interval

    @field_validator("timeout")
    @classmethod
    def _within_reason(cls, timeout: float) -> float:
        if not 0.1 <= timeout <= 300:
            raise ValueError("should be between 100 ms and 5 min")
        return timeout

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.password is not None and self.username is None and not self.user_certificate:
            raise ValueError("`password` needs a `username`")
        if self.user_key and not self.user_certificate:
            raise ValueError("`user_key` needs a `user_certificate`")
        if self.username and self.user_certificate:
            raise ValueError("give `username` or `user_certificate`, not both")
        if self.poll and self.interval < 0.01:
            raise ValueError("`poll` needs an `interval` of 10 ms or more")
        return self

    def user_files(self) -> tuple[Path, Path | None, str]:
        """The user's certificate, its key and the key's password."""
        assert self.user_certificate is not None
        password = self.password.get_secret_value() if self.password else ""
        return self.user_certificate, self.user_key, password


def written_address(given: object) -> Address:
    if (address := Address.parse(given)).part:
        raise ValueError("an element or a field can only be written by a node id of its own")
    return address


class WriteTarget(Target):
    address: str = setting(..., "The node that gets the value.")
    quality_address: str | None = setting(
        None, "A Boolean node: true while `address` holds an accepted value."
    )
    heartbeat_address: str | None = setting(
        None, "A node that counts seconds while the engine runs."
    )

    @field_validator("address", "quality_address", "heartbeat_address")
    @classmethod
    def _is_a_node_id(cls, text: str | None) -> str | None:
        return None if text is None else str(written_address(text))

    def addresses(self) -> dict[str, Address]:
        return {key: Address.parse(text) for key, text in super().addresses().items()}
