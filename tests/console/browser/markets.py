"""Made-up markets, set up through the API."""

import math

from harness import Json, Process

STRIKES = range(90, 111, 2)
DAYS_TO_EXPIRY = 30


def asset(code: str) -> Json:
    """Five futures at 100. The first has a corridor from 94.86 to 105.14."""
    contracts = [
        {
            "code": f"{code}-{month}",
            "lastTradingDay": {"year": 2026, "month": month, "day": 18},
            "minStep": "0.01",
            "stepPrice": "1",
            "startingPrice": "100",
        }
        for month in range(6, 11)
    ]
    parameters = {
        "marginRates": {"level1": "0.1", "level2": "0.15", "level3": "0.2"},
        "interestRiskRates": [{"days": 30, "rate": 0.01}],
        "interestRates": [{"days": 30, "rate": 0}],
        "calendarSpreads": [{"nearNum": 1, "farNum": 2}],
    }
    kind = "ASSET_KIND_PRICE"
    return {
        "code": code,
        "kind": kind,
        "parameters": parameters,
        "contracts": contracts,
    }


def open_assets(server: Process, *codes: str) -> None:
    assets = [asset(code) for code in codes]
    server.command("ReferenceDataService/ApplyReferenceData", assets=assets)


def list_series(server: Process, futures: list[str]) -> None:
    """A series on each future, with the future's code and a C."""
    series = [
        {
            "code": f"{future}C",
            "future": future,
            "lastTradingDay": {"year": 2026, "month": 4, "day": 1},
            "strikes": [str(strike) for strike in STRIKES],
            "minStep": "0.01",
            "firstDayParameters": {"a": 30, "c": 1, "e": 1},
        }
        for future in futures
    ]
    server.command("VolatilityService/ApplySeries", series=series)


def quotes(series: str, zigzag: float) -> Json:
    """Calls at a volatility of 30%, with every other one this many points dearer."""

    def call(strike: int, volatility: float) -> str:
        deviation = volatility / 100 * math.sqrt(DAYS_TO_EXPIRY / 365)
        d1 = math.log(100 / strike) / deviation + deviation / 2
        n1, n2 = (math.erfc(-d / math.sqrt(2)) / 2 for d in [d1, d1 - deviation])
        return f"{100 * n1 - strike * n2:.2f}"

    strikes = [
        {
            "strike": str(strike),
            "callBid": call(strike, 29.5 + index % 2 * zigzag),
            "callAsk": call(strike, 30.5 + index % 2 * zigzag),
        }
        for index, strike in enumerate(STRIKES)
    ]
    return {"series": series, "forward": "100", "strikes": strikes}


def settle(server: Process, code: str, price: str) -> None:
    """A session of one asset, whose first future is quoted at this price."""
    sample = {"bid": price, "ask": price, "last": price}
    contracts = [{"contract": f"{code}-6", "samples": [sample]}]
    samples = [{"asset": code, "contracts": contracts}]
    server.command("SessionService/RunSession", assets=[code], samples=samples)
