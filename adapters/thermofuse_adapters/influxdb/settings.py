"""The keys of an InfluxDB connection."""

from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from thermofuse import Duration, Settings, setting

NUMBER_FIELDS = ("value", "sigma", "rate")
TEXT_FIELDS = ("quality", "reason", "excluded", "excluded_why")


class InfluxSettings(Settings):
    url: str = setting(..., "The server, such as `http://127.0.0.1:8086`.")
    bucket: str = setting(
        ..., "The bucket; on 1.x and 3 the database, or `database/retention-policy`.", min_length=1
    )
    org: str = setting("", "The organisation, on 2.x.")
    token: SecretStr = setting(SecretStr(""), "An API token, on 2.x and 3.")
    username: str = setting("", "A user of 1.x, in place of a token.")
    password: SecretStr = setting(SecretStr(""), "That user's password.")
    ca_file: Path | None = setting(None, "A private CA's certificate (PEM), for `https`.")
    timeout: Duration = setting(30.0, "How long an answer may take.", unit="s", gt=0)
    version: Literal[1, 2, 3] | None = setting(
        None, "The server's major version. Left out: what its `/ping` says."
    )

    measurement: str = setting("thermofuse", "The measurement that results are written to.")
    tag_key: str = setting("tag_name", "The InfluxDB tag that holds a result's name.")
    spool_size: float = setting(
        1000.0, "The most disk that unsent points may take.", unit="MB", ge=1, le=1e6
    )

    poll_every: Duration = setting(1.0, "How often input series are read.", unit="s", ge=0.01)
    late_window: Duration = setting(
        60.0, "How far behind its series' newest point a point may arrive.", unit="s", le=86400
    )

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        if "@" in url or "?" in url:
            raise ValueError(
                "should hold no credentials: give `token`, or `username` and `password`"
            )
        parts = urlsplit(url.strip())
        try:
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound:
            raise ValueError('should be like "http://127.0.0.1:8086"')
        return url.strip().rstrip("/")

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr) -> SecretStr:
        text = token.get_secret_value().strip()
        if not (text.isascii() and text.isprintable()):
            raise ValueError("should be one line of ASCII text")
        return SecretStr(text)

    @field_validator("measurement", "tag_key")
    @classmethod
    def _fits_a_line(cls, name: str) -> str:
        if not name or not name.isprintable() or "\\" in name or name[0] in "#_":
            raise ValueError('should be one line with no backslash, and not begin with "#" or "_"')
        return name

    @field_validator("tag_key")
    @classmethod
    def _is_no_field(cls, name: str) -> str:
        if name in ("time", *NUMBER_FIELDS, *TEXT_FIELDS):
            raise ValueError("is the name of a column that is written already: choose another")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.token and self.username:
            raise ValueError("give `token`, or `username` and `password`, but not both")
        if self.password and not self.username:
            raise ValueError("`password` needs `username`")
        if self.ca_file and urlsplit(self.url).scheme != "https":
            raise ValueError('`ca_file` needs a `url` that begins with "https://"')
        return self
