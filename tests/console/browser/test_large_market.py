"""The console with 200 assets and 600 option series, where trouble is easy to miss."""

from harness import PHONE, ConsoleTest
from markets import list_series, open_assets, quotes, settle
from playwright.sync_api import Locator, expect

ASSETS = [f"A{number:03}" for number in range(200)]
MAX_PAGE_PIXELS = 2000
# The least contrast between a text and what is behind it, by WCAG's formula.
LEAST_CONTRAST = """() => {
    const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
    const light = (colour) => {
        pen.fillStyle = colour;
        pen.fillRect(0, 0, 1, 1);
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map(
            (byte) => ((byte / 255 + 0.055) / 1.055) ** 2.4);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const behind = (element) => {
        const colour = getComputedStyle(element).backgroundColor;
        return colour === "rgba(0, 0, 0, 0)" ? behind(element.parentElement) : colour;
    };
    const pairs = [...document.querySelectorAll("body *:not(svg *, noscript)")]
        .filter((element) => [...element.childNodes].some((node) => node.nodeValue?.trim()))
        .map((element) => `${getComputedStyle(element).color}|${behind(element)}`);
    return Math.min(...[...new Set(pairs)].map((pair) => {
        const [text, ground] = pair.split("|").map(light);
        return Math.max(text / ground, ground / text);
    }));
}"""


class LargeMarket(ConsoleTest):
    def setUp(self) -> None:
        super().setUp()
        self.server = self.serve()
        open_assets(self.server, *ASSETS)

    def button(self, section: str, name: str) -> Locator:
        return self.page.locator(section).get_by_role("button", name=name).first

    def look_in_every_way(self, name: str) -> None:
        self.look(name)
        self.assertGreater(self.page.evaluate(LEAST_CONTRAST), 4.5)
        height = self.page.evaluate("document.documentElement.scrollHeight")
        self.assertLess(height, MAX_PAGE_PIXELS)
        self.page.emulate_media(color_scheme="dark")
        ground = "rgb(13, 19, 27)"
        expect(self.page.locator("html")).to_have_css("background-color", ground)
        self.look(f"{name}-dark")
        self.assertGreater(self.page.evaluate(LEAST_CONTRAST), 4.5)
        self.page.emulate_media(color_scheme="light")
        self.page.set_viewport_size(PHONE)
        self.look(f"{name}-phone")

    def test_a_crashed_asset_comes_first_even_among_other_concerns(self) -> None:
        sample = {"bid": "60", "ask": "60", "last": "60"}
        crash = {
            "asset": "A057",
            "contracts": [{"contract": "A057-6", "samples": [sample]}],
        }
        self.server.command("SessionService/RunSession", samples=[crash])
        self.visit("market")
        expect(self.page.locator("main section").first).to_have_id("concerns")
        self.shows("#concerns tbody tr:first-child", "A057", "held")
        row = self.page.locator("#assets tbody tr").first
        expect(row).to_contain_text("A057")
        expect(row).to_have_class("danger")
        expect(row.locator(".good")).to_have_count(0)
        self.look_in_every_way("crash")
        row.get_by_role("link", name="A057").click()
        self.shows("h1", "A057", "concern")
        expect(self.page.locator("main section").first).to_have_id("concerns")
        self.shows("#concerns", "price held", "A057-6")
        self.look("crashed-asset-phone")

    def test_tables_sort_by_any_column_and_filter_by_state(self) -> None:
        settle(self.server, "A120", "104.9")
        settle(self.server, "A007", "95.5")
        up = {"direction": "DIRECTION_UP"}
        self.server.command("BoundsService/Shift", asset="A150", **up)
        self.visit("market")
        codes = self.page.locator("#assets tbody td:first-child")
        expect(codes).to_have_count(200)
        first = codes.first.inner_text()
        # A third click gives the page's own order back.
        for expected in ["A007", "A120", first]:
            self.button("#assets", "Lower").click()
            expect(codes.first).to_have_text(expected)
        for heading in self.page.locator("#assets th").all():
            heading.get_by_role("button").click()
            expect(heading).to_have_attribute("aria-sort", "ascending")
        self.button("#assets", "halted 1").click()
        expect(codes).to_have_text(["A150"])
        later = "2026-03-02T10:20:00+03:00"
        self.server.call("AdminService/AdvanceClock", {"time": later})
        self.shows("#assets", "halted 0", "No row is in that state now")
        self.button("#assets", "all 200").click()
        expect(codes).to_have_count(200)

    def test_the_worst_fits_come_first_and_smiles_are_drawn_on_demand(self) -> None:
        futures = [f"{code}-{month}" for code in ASSETS for month in [6, 7, 8]]
        list_series(self.server, futures)
        chains = [quotes("A010-6C", 0), quotes("A100-7C", 1.5), quotes("A190-8C", 6)]
        self.server.command("VolatilityService/RefitCurves", quotes=chains)
        self.visit("volatility")
        series = self.page.locator("#smiles tbody td:first-child")
        expect(series).to_have_count(600)
        worst = ["A190-8C", "A100-7C", "A010-6C"]
        self.assertEqual(series.all_inner_texts()[:3], worst)
        self.assertEqual([url for url in self.requests if "smile.svg" in url], [])
        self.button("#smiles", "A190-8C").click()
        picture = self.page.get_by_alt_text("The smile of A190-8C")
        expect(picture).to_have_js_property("naturalWidth", 640)
        expect(picture).to_be_in_viewport()
        self.look_in_every_way("600-series")
        self.button("#smiles", "misses a quote 2").click()
        expect(series).to_have_count(2)
        self.button("#smiles", "Close").click()
        expect(picture).to_have_count(0)
