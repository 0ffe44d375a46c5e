"""The former home of `warm_up_while_serving`."""

from thermofuse.kernels.warm_up import warm_up_while_serving

__all__ = ["warm_up_while_serving"]
