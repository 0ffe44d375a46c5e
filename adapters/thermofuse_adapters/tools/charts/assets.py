"""The files that a page needs. All come with the installation, so no internet is needed."""

from importlib.util import find_spec
from pathlib import Path

_STATIC = Path(__file__).with_name("static")


def shared_assets() -> dict[str, Path]:
    """The style sheet and the scripts, by name, in the order in which a page loads them."""
    plotly = find_spec("plotly")  # found, not imported: only its JavaScript is used
    assert plotly is not None and plotly.origin is not None
    return {
        "style.css": _STATIC / "style.css",
        "plotly.js": Path(plotly.origin).with_name("package_data") / "plotly.min.js",
        "elements.js": _STATIC / "elements.js",
        "trend.js": _STATIC / "trend.js",
    }
