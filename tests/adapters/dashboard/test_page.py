"""The page in a real browser."""

import asyncio
import re
import subprocess

from playwright.async_api import expect

from tests.adapters.dashboard.hosting import groups
from tests.peers.browser import MARKUP
from tests.running import COMMAND


async def test_the_demos_values_move_and_its_broken_sensor_is_marked(page, tmp_path):
    demo = await asyncio.create_subprocess_exec(
        *COMMAND, "demo", stdout=subprocess.PIPE, cwd=tmp_path
    )
    try:
        await page.goto(re.search(r"http://\S+", (await demo.stdout.readline()).decode())[0])
        value = page.locator("#lines tr", has=page.locator(".name", has_text="Tank3")).locator(
            ".value"
        )
        await expect(value).to_have_text(re.compile(r"4\d\.\d\d °C"))
        await expect(value).not_to_have_text(await value.inner_text())

        await page.locator("#lines .name").get_by_text("Tank3").click()
        member = page.locator("#members tr", has_text="TT301C")
        await expect(member).to_contain_text("left out · sensor")
        await expect(page.locator("#headline")).to_contain_text("good · degraded")
        await expect(page.locator("#episodes")).to_contain_text("the sensor has failed")
        await expect(page.locator("#own-alarms .open")).to_contain_text("TT301C excluded: sensor")
        for words in ("alarm event", "TT301A", "±2σ", "Weight", "Offset", "Left out"):
            await expect(page.locator("#trend")).to_contain_text(words)

        await page.get_by_text("All groups").click()
        drift = page.locator("#alarms .open", has_text="Tank2")
        await expect(drift).to_contain_text(re.compile("TT201A excluded: .* K above the others"))
        await expect(page.locator("#counts")).to_contain_text("2 open alarms")
        assert not page.troubles
    finally:
        demo.terminate()
        await demo.communicate()


async def test_names_and_details_that_look_like_markup_show_as_text(site, page):
    group = "<b>Pair</b> & #1?"
    tags = {MARKUP: {"unit": "<i>u</i>"}, "B": {"unit": "<i>u</i>"}, group: {"fuse": [MARKUP, "B"]}}
    async with site.running(tags):
        await site.send({MARKUP: 20.0, "B": 20.0})
        await site.send({MARKUP: None, "B": 21.0})
        await page.goto(site.url)
        await expect(page.locator("#lines")).to_contain_text(f"{MARKUP} · sensor")
        await expect(page.locator("#alarms .open").first).to_be_visible()
        await page.locator("#lines .name").get_by_text(group).click()
        await expect(page.locator("#own-alarms")).to_contain_text(f"{MARKUP} excluded: sensor")
        await expect(page.locator("#trend .legend")).to_contain_text(MARKUP)
        await page.locator("#members").get_by_text(MARKUP).click()
        await expect(page.locator("h1")).to_have_text(MARKUP)
        site.source.link(False, MARKUP)
        site.source.gauge("spool_depth", 1200)
        site.source.gauge("dropped_points", 3)
        await page.get_by_text("All groups").click()
        await expect(page.locator("#links")).to_contain_text(MARKUP)
        await expect(page.locator("#links")).to_contain_text("spool depth 1,200▲ dropped points 3")
        assert await page.locator("img, i").count() == 0
        assert not page.troubles


async def test_it_says_when_it_is_not_live_and_recovers(site, page, monkeypatch):
    banner = page.get_by_role("alert")
    async with site.running():
        await page.goto(site.url)
        await expect(page.locator("#lines")).to_contain_text("bad · waiting")
    await expect(banner).to_contain_text("No answer from the host since")
    await expect(page).to_have_title(re.compile("NOT LIVE"))
    async with site.running():
        await expect(banner).to_be_hidden()
        site.stop_heartbeat(monkeypatch)
        await expect(banner).to_contain_text("heartbeat has stopped")


async def test_among_thousands_of_tags_faults_come_first_and_a_search_finds_the_rest(site, page):
    tags = groups(1250)
    async with site.running(tags):
        values = {name: 20.0 for name in tags if name.startswith("TT")}
        await site.send(values | dict.fromkeys(["TT0700A", "TT1200A", "TT1200B"]))
        await page.goto(site.url)
        names = page.locator("#lines .name")
        await expect(names).to_have_count(50)
        assert (await names.all_inner_texts())[:3] == ["Tank1200", "Tank0700", "Tank0000"]
        await page.get_by_role("button", name="Next").click()
        await expect(page.locator("#found")).to_have_text("51 to 100 of 1,250")
        await page.get_by_label("Search tags").fill("tt0999b")
        await expect(names).to_have_text(["Tank0999"])
        assert not page.troubles
