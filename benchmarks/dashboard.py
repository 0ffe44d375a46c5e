"""What the live page costs a host with 7,000 tags, and whether stalled browsers add to that.

python -m benchmarks.dashboard
"""

import asyncio
import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

import numpy as np

from tests.adapters.dashboard.hosting import Site, groups
from tests.peers.browser import browser_page
from thermofuse import Graph, Readings

TAGS = groups(1750)
SENSORS = [name for name, keys in TAGS.items() if not keys]
ROUTES = ["/page/overview", "/page/tag?name=Tank0001", "/api/values", "/metrics"]
ROUNDS = 7
STALLED = 40
RANDOM = np.random.default_rng(0)


async def cost(work):
    began = time.process_time()
    await work
    return time.process_time() - began


def fill_history(site):
    """Give the page ten minutes of readings. Return the CPU seconds that it takes for one scan."""
    page, graph = site.host._connections["page"].adapter, Graph(site.config(TAGS))
    costs = []
    for ago in range(600, 0, -8):
        times = np.full(len(SENSORS), time.time_ns() - ago * 10**9)
        values = RANDOM.normal(20, 0.1, len(SENSORS))
        estimates = graph.feed(Readings(SENSORS, np.arange(len(SENSORS)), times, values))
        began = time.process_time()
        page.publish(estimates)
        costs.append(time.process_time() - began)
    return median(costs)


async def scans(site):
    for _ in range(3):
        await site.send(dict(zip(SENSORS, RANDOM.normal(20, 0.1, len(SENSORS)), strict=True)))


async def cost_of_scans(site, stalled):
    with ExitStack() as stack:
        for _ in range(stalled):
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", urlsplit(site.url).port))
            client.sendall(b"GET /page/plotly.js HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 3)
        await asyncio.sleep(0.5)
        return await cost(scans(site))


async def time_the_browser(site):
    async with browser_page() as page:
        began = time.perf_counter()
        await page.goto(site.url)
        await page.wait_for_selector("#lines .name")
        loaded = time.perf_counter()
        await page.fill("#search", "tt1700b")
        await page.click("#lines .name >> text=Tank1700")
        await page.wait_for_selector("#trend .legend")
        print(f"browser: overview after {loaded - began:.1f} s", end=", ")
        print(f"search and trend after {time.perf_counter() - loaded:.1f} s more")


async def main(folder):
    site = Site(Path(folder))
    async with site.running(TAGS):
        print(f"taking one estimate of each tag: {1e3 * fill_history(site):.1f} ms of CPU")
        for route in ROUTES:
            costs = []
            for _ in range(3):
                await asyncio.sleep(2)  # until the last export is no longer served again
                costs.append(await cost(site.get(route)))
            print(f"{route}: {1e3 * median(costs):.0f} ms of CPU")
        rounds = [
            (await cost_of_scans(site, 0), await cost_of_scans(site, STALLED))
            for _ in range(ROUNDS)
        ]
        alone, beside = (1e3 * median(costs) / 3 for costs in zip(*rounds, strict=True))
        print(f"a scan: {alone:.0f} ms of CPU, and {beside:.0f} beside {STALLED} stalled browsers")
        await time_the_browser(site)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        asyncio.run(main(name))
