"""The connection of type `dashboard`."""

import thermofuse
from thermofuse import Adapter, setting


class Dashboard(Adapter):
    """A read-only web page of every tag, with `/healthz`, `/metrics` and `/api/values`."""

    name = "dashboard"
    writes = True
    sees_all = True
    threaded = False

    class Settings(thermofuse.Settings):
        url: str = setting("http://127.0.0.1:8080", "Where the page is served.")
