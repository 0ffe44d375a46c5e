"""The operating system's own words for a failure, the same each time that it happens."""

import ctypes
import os
import sys

_FIRST_WINSOCK = 10_000


def system_words(error: OSError) -> str:
    """asyncio puts an address in their place. Windows' numbers are unknown to `os.strerror`."""
    number = error.errno or 0
    if sys.platform == "win32" and (error.winerror or number >= _FIRST_WINSOCK):
        return ctypes.FormatError(error.winerror or number).rstrip(". ")
    return os.strerror(number)
