"""Where the versions of InfluxDB differ. Nothing else asks for a version's number."""

import json
import re
from contextlib import suppress
from typing import NamedTuple

_SERIES_KEY = re.compile(rb"(?m)^(?:\\ |[^ \n])*")
_PLAIN_BACKSLASH = re.compile(rb"\\(?![,= ])")


class Dialect(NamedTuple):
    """A `major` of 0 is a server that names no version, and counts as 1.x or 2.x."""

    major: int

    @classmethod
    def from_ping(cls, header: str | None, body: bytes) -> "Dialect":
        """3.0 names its version in the body alone."""
        version = header or ""
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            version = version or str(json.loads(body)["version"])
        found = re.match(r"v?(\d{1,2})\.", version)
        return cls(int(found[1]) if found else 0)

    @property
    def binds_values(self) -> bool:
        """3.0 to 3.6 drop a query's `params`. Every version takes quoted values."""
        return self.major in (1, 2)

    @property
    def overwrites(self) -> bool:
        """Of a point that is written twice, 3 may keep either version."""
        return self.major < 3

    @property
    def types_vary(self) -> bool:
        """Before 3, each shard has its own type for a field."""
        return self.major < 3

    def database(self, bucket: str) -> dict[str, str]:
        """A query's parameters. 3 has no retention policies, only databases named like them."""
        name, _, policy = bucket.partition("/")
        if self.major >= 3:
            return {"db": bucket.removesuffix("/autogen")}
        return {"db": name, "rp": policy} if policy else {"db": name}

    def lines(self, lines: bytes) -> bytes:
        """From 1.x's line protocol, as in the spool. In a tag, 3 reads two backslashes as one."""
        if self.major < 3 or not _PLAIN_BACKSLASH.search(lines):
            return lines
        return _SERIES_KEY.sub(lambda key: _PLAIN_BACKSLASH.sub(rb"\\\\", key[0]), lines)
