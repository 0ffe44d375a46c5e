"""Headless Chromium, which notes every error, dialog and request of its page."""

import shutil
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import pytest
from playwright.async_api import async_playwright, expect

MARKUP = "<img src=x onerror=alert(1)>"
"""A tag's name that must only ever be shown as text."""

# Without these, Chromium calls its maker's hosts on its own account.
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE = 90_000  # milliseconds


@asynccontextmanager
async def browser_page():
    """A page, for a fixture. Its `troubles` are errors, dialogs and requests beyond loopback."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("chromium is not on PATH")
    async with async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=program, args=_FLAGS)
        page = await browser.new_page(viewport={"width": 1280, "height": 1000})
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        page.troubles = troubles = []

        def check(request):
            url = urlsplit(request.url)
            if url.scheme not in ("file", "data") and url.hostname != "127.0.0.1":
                troubles.append(request.url)

        async def dismiss(dialog):
            troubles.append(dialog.message)
            await dialog.dismiss()

        page.on("request", check)
        page.on("dialog", dismiss)
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on(
            "console", lambda message: message.type == "error" and troubles.append(message.text)
        )
        try:
            yield page
        finally:
            await browser.close()
