"""The margin page, on the demo's market."""

from harness import PHONE, ConsoleTest

POSITIONS = """account,instrument,quantity
hedger,OIL-6.26,-10
hedger,OIL-MAY:C:77,10
hedger,GAS-5.26,4
<b>slip</b>,OIL-6.62,1
writer,SHARE-JUN:P:28000,-20
"""


class Margin(ConsoleTest):
    def test_pasted_positions_get_their_margin_scenario_and_picture(self) -> None:
        self.start("demo", "--serve")
        self.visit("margin")
        self.shows("#margins", "Paste a table of positions")
        self.page.get_by_label("Positions").fill(POSITIONS)
        self.shows("#problems", "<b>slip</b>", "line 5", "did you mean OIL-6.26?")
        self.shows("#unit-0", "hedger, group ENERGY", "OIL-MAY volatility")
        self.shows("#unit-1", "writer, future SHARE-6.26", "the lower edge")
        self.page.get_by_label("What if every asset shifts").select_option("-1")
        self.shows("#margins", "After the shifts")
        self.look("margin")
        self.page.set_viewport_size(PHONE)
        self.look("margin-phone")
        self.assertNotIn("hedger", "".join(self.requests))
