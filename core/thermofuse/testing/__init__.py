"""The checks that every plugin must pass, the built-in ones too."""

from thermofuse.testing.adapters import check_adapter
from thermofuse.testing.methods import check_plugin

__all__ = ["check_adapter", "check_plugin"]
