"""The console as an operator meets it."""

import re
import signal
import subprocess

from harness import CLEARING, PHONE, ConsoleTest, Process
from markets import asset, open_assets
from playwright.sync_api import Error, expect

MARKUP = '<img src=x onerror="alert(1)"><script>alert(2)</script></td><b>Риск</b> &amp; \u202eevil'
SHOWN = MARKUP.replace("\u202e", r"\u{202e}")


def shift(server: Process, code: str, reason: str = "") -> None:
    server.command(
        "BoundsService/Shift", asset=code, direction="DIRECTION_UP", reason=reason
    )


def propose(server: Process, code: str, reason: str) -> str:
    rates = {"level1": "0.2", "level2": "0.25", "level3": "0.3"}
    change = {"riskOverride": {"marginRates": rates}}
    answer = server.command(
        "OverrideService/Propose", asset=code, change=change, reason=reason
    )
    return str(answer["proposal"]["id"])


class Console(ConsoleTest):
    def test_an_empty_server_says_so_and_fills_in_by_itself(self) -> None:
        server = self.serve()
        self.visit("volatility")
        self.shows("main", "No option series is listed")
        self.visit("rates")
        self.shows("main", "No fixing has been published", "None have been published")
        self.visit("no-such-page")
        self.shows("main", "No asset is open yet")
        self.shows("#server", "2026-03-02 10:00:00")
        self.look("empty")
        open_assets(server, "OIL")
        self.shows("#assets", "OIL-6", "94.86", "105.14")
        self.shows(".tiles", "no feed")

    def test_among_200_assets_the_one_that_needs_attention_comes_first(self) -> None:
        server = self.serve()
        open_assets(server, *(f"A{number:03}" for number in range(200)))
        self.visit("market")
        rows = self.page.locator("#assets tbody tr")
        expect(rows).to_have_count(200)
        shift(server, "A150")
        expect(rows.first).to_contain_text(
            re.compile("A150halteduntil 10:15:00.*1 of 20")
        )
        self.look("large-market")
        self.page.keyboard.press("/")
        self.page.keyboard.type("a07")
        expect(rows).to_have_count(10)
        self.page.get_by_role("link", name="A077").click()
        self.shows("h1", "A077")
        self.shows("#explanation", "has had no session yet")

    def test_markup_in_a_reason_stays_text(self) -> None:
        server = self.serve()
        open_assets(server, "OIL")
        proposal = propose(server, "OIL", MARKUP)
        propose(server, "OIL", "W" * 2000)
        shift(server, "OIL", MARKUP)
        for place in ["market", "asset/OIL"]:
            self.visit(place)
            self.shows("#proposals", SHOWN, "awaits approval", "20% / 25% / 30%")
            self.shows("#time-line", SHOWN)
            expect(self.page.locator("main :is(img, script, bdi *)")).to_have_count(0)
            self.look(f"markup-{place.split('/')[0]}")
        server.command("OverrideService/Approve", proposalId=proposal)
        self.shows("#proposals", "10:15:00", "in 15 min 00 s")
        server.call("AdminService/AdvanceClock", {"time": "2026-03-02T10:15:00+03:00"})
        self.shows(
            "#time-line tbody tr:first-child", "Override: margin rates 20%", SHOWN
        )

    def test_the_policy_refuses_to_parse_a_string_as_markup(self) -> None:
        self.serve()
        self.visit("market")
        with self.assertRaisesRegex(Error, "TrustedHTML"):
            self.page.evaluate("document.body.innerHTML = '<b>text</b>'")
        self.errors.clear()

    def test_an_unknown_asset_is_named_with_a_suggestion(self) -> None:
        open_assets(self.serve(), "GOLD")
        self.page.goto(f"{self.origin}#/asset/GOLF")
        self.shows("#alarm", "Not found", "did you mean GOLD?")

    def test_a_missed_session_and_a_limit_that_moved_a_price_are_called_out(
        self,
    ) -> None:
        server = self.serve()
        day = {
            "name": "day",
            "startTime": {"hours": 14},
            "endTime": {"hours": 14, "minutes": 5},
        }
        hours = {
            "openTime": {"hours": 10},
            "closeTime": {"hours": 23},
            "sessions": [day],
        }
        market = {"assets": [asset("OIL")], "calendar": {"schedule": hours}}
        server.command("ReferenceDataService/ApplyReferenceData", **market)
        server.call("AdminService/AdvanceClock", {"time": "2026-03-02T15:00:00+03:00"})
        self.visit("asset/OIL")
        self.shows(".banner", "The day session of 2026-03-02 did not run")
        quotes = {
            "contract": "OIL-6",
            "samples": [{"bid": "150", "ask": "150", "last": "150"}],
        }
        samples = [{"asset": "OIL", "contracts": [quotes]}]
        server.command("SessionService/RunSession", samples=samples)
        self.shows(
            "#explanation tr.warning", "held inside the level-1 risk bounds", "110"
        )
        self.shows("#instruments", "110.00")
        expect(self.page.locator(".banner")).to_have_count(0)
        self.look("limit")

    def test_an_update_keeps_what_the_reader_has_selected(self) -> None:
        server = self.serve()
        open_assets(server, "OIL")
        self.visit("asset/OIL")
        self.page.locator("#risk td").first.select_text()
        shift(server, "OIL")
        self.shows("h1", "halted")
        self.assertEqual(self.page.evaluate("getSelection().toString()"), "OIL-6")

    def test_old_figures_never_pass_as_live(self) -> None:
        server = self.serve()
        open_assets(server, "OIL")
        self.visit("market")
        server.child.send_signal(signal.SIGSTOP)
        self.shows("#alarm", "Stale", "What you see is from 10:00:00")
        server.child.send_signal(signal.SIGCONT)
        self.shows("#link", "Live")
        server.child.kill()
        server.child.wait()
        self.shows("#alarm", "Disconnected")
        expect(self.page).to_have_title(re.compile("^Disconnected"))
        expect(self.page.locator("main")).to_have_css("filter", "grayscale(1)")
        self.look("disconnected")
        shift(self.serve(http=server.http), "OIL")
        self.shows("#assets", "halted")
        expect(self.page.locator("#alarm")).to_be_empty()

    def test_with_access_control_a_reader_signs_in_and_out(self) -> None:
        callers = self.folder / "callers.toml"
        command = [
            CLEARING,
            "token",
            "reader-1",
            "--role=reader",
            f"--callers-file={callers}",
        ]
        token = subprocess.check_output(command, text=True).strip()
        self.serve(f"--set=access.callers_file={callers}")
        for leave in [
            self.page.context.clear_cookies,
            self.page.get_by_text("Sign out").click,
        ]:
            self.page.goto(self.origin)
            self.page.locator("#token").fill(token)
            self.page.get_by_role("button", name="Sign in").click()
            self.shows("#server", "reader-1")
            leave()
            expect(self.page.get_by_text("Sign in", exact=True).last).to_be_visible()

    def test_the_demo_fills_every_page_and_keeps_moving(self) -> None:
        self.start("demo", "--serve")
        self.visit("market")
        self.shows("#assets tbody tr:first-child", "OIL", "shift in")
        self.shows("#proposals", "SHARE", "The issuer reports")
        self.shows(
            "#time-line", "15:13:00", "Futures shifted up", "Override: margin rates 13%"
        )
        self.look("market")
        self.shows("#assets", "futures shift of OIL")

        self.page.locator("#assets").get_by_role("link", name="SHARE").click()
        self.page.locator("#instruments").get_by_role(
            "link", name="SHARE-12.26"
        ).click()
        self.shows(
            "#explanation",
            "SHARE-12.26 settled",
            "not liquid",
            "liquid SHARE-9.26 moved",
        )
        expect(self.page.locator("#term-structure rect.corridor")).to_have_count(3)
        self.look("asset")
        self.page.locator("#explanation").get_by_role("link", name="spot").click()
        self.shows("#explanation", "Spot is")
        self.visit("asset/RUONIA")
        self.shows("#instruments", "RUONIA-8.26")
        self.look("rate-asset")

        self.visit("volatility")
        expect(self.page.locator("#smiles tbody tr")).to_have_count(3)
        self.page.get_by_role("button", name="OIL-MAY").click()
        expect(self.page.locator("#smile img")).to_have_js_property("naturalWidth", 640)
        self.look("volatility")

        self.visit("rates")
        self.shows("#rusfar", "2026-04-07", "3600")
        self.shows("#key-rate", "2026-07-24", "14.50%")
        self.look("rates")

        self.page.set_viewport_size(PHONE)
        self.page.emulate_media(color_scheme="dark")
        for place, section in [
            ("market", "#assets"),
            ("asset/OIL", "#smile img"),
            ("volatility", "#smile img"),
            ("rates", "#rusfar"),
        ]:
            self.visit(place)
            expect(self.page.locator(section)).to_be_visible()
            self.look(f"phone-{place.split('/')[0]}")
