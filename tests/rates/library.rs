//! Identities and properties of the pure functions.

use std::collections::BTreeMap;

use clearing_engine::market::Calendar;
use clearing_engine::rates::*;
use jiff::ToSpan;
use jiff::civil::date;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;

const BILLION: i64 = 1_000_000_000;

fn exact(text: &str) -> Decimal {
    text.parse().unwrap()
}

fn lot(hundredths: i64, roubles: i64) -> Lot {
    Lot::new(Decimal::new(hundredths, 2), roubles.into()).unwrap()
}

/// A meeting on this day of every month from February 2026, and a future for every month from January.
fn monthly_meetings(day: i8, price_thousandths: &[i64]) -> KeyRateInputs {
    let mut inputs = KeyRateInputs::new(date(2026, 1, 30), exact("16"));
    let days = date(2026, 1, day).series(1.month());
    inputs.meetings = days
        .clone()
        .skip(1)
        .take(price_thousandths.len() - 2)
        .collect();
    let quote = |&price| (Decimal::new(price - 5, 3), Decimal::new(price + 5, 3));
    inputs.futures = days
        .map(Month::of)
        .zip(price_thousandths.iter().map(quote))
        .collect();
    inputs
        .history
        .key_rates
        .insert(date(2025, 12, 1), exact("16"));
    inputs
        .history
        .ruonia
        .insert(date(2026, 1, 20), exact("15.83"));
    inputs
}

fn side(rates: std::ops::Range<i64>) -> impl Strategy<Value = Vec<Lot>> {
    prop::collection::vec(
        (rates, 1..BILLION).prop_map(|(rate, roubles)| lot(rate, 2 * roubles)),
        1..8,
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn each_meetings_probabilities_sum_to_one_and_their_mean_is_the_expected_rate(
        day in 1..=28_i8,
        prices in prop::collection::vec(78_000..92_000_i64, 3..=42),
        step in prop::sample::select(vec!["0.1", "0.25", "0.5", "1"]),
    ) {
        let mut inputs = monthly_meetings(day, &prices);
        inputs.step = exact(step);
        let answer = key_rate_probabilities(&inputs).unwrap();
        prop_assert_eq!(answer.meetings.len(), inputs.meetings.len());
        for (count, meeting) in (1..).zip(&answer.meetings) {
            let (bid, ask) = inputs.futures[&meeting.contract_month];
            let expected = 100.0 - f64::try_from(bid + ask).unwrap() / 2.0 + answer.liquidity_factor.value;
            let total: f64 = meeting.outcomes.iter().map(|outcome| outcome.probability).sum();
            let mean: f64 = meeting.outcomes.iter().map(|outcome| outcome.probability * f64::try_from(outcome.key_rate).unwrap()).sum();
            prop_assert!((total - 1.0).abs() < 1e-12, "the sum is {total}");
            prop_assert!((mean - expected).abs() < 1e-9, "the mean is {mean}, not {expected}");
            prop_assert!((meeting.expected_key_rate - expected).abs() < 1e-9);
            prop_assert!(meeting.outcomes.len() <= count + 1);
            prop_assert!(meeting.outcomes.iter().all(|outcome| outcome.probability > 0.0));
        }
    }

    #[test]
    fn the_outcomes_are_those_of_walking_every_path(prices in prop::collection::vec(83_000..85_000_i64, 3..=10)) {
        let answer = key_rate_probabilities(&monthly_meetings(15, &prices)).unwrap();
        let mut paths = vec![(16.0, 1.0)];
        for meeting in &answer.meetings {
            let steps = meeting.expected_change / 0.25;
            let (low, higher) = (steps.floor() * 0.25, steps - steps.floor());
            paths = paths.iter().flat_map(|&(rate, chance)| [(rate + low, chance * (1.0 - higher)), (rate + low + 0.25, chance * higher)]).collect();
            for outcome in &meeting.outcomes {
                let reaching = paths.iter().filter(|&&(rate, _)| Decimal::try_from(rate) == Ok(outcome.key_rate));
                prop_assert!((reaching.map(|(_, chance)| chance).sum::<f64>() - outcome.probability).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn a_fixing_does_not_depend_on_how_lots_and_seconds_are_split(
        bids in side(1500..1510), asks in side(1510..1520), trades in side(1400..1600), seconds in 1..3600_u32,
    ) {
        let halved = |lots: &[Lot]| -> Vec<Lot> {
            lots.iter().rev().flat_map(|lot| [Lot::new(lot.rate(), lot.volume() / Decimal::TWO).unwrap(); 2]).collect()
        };
        let whole = [Snapshot::new(bids.clone(), asks.clone(), 3600).unwrap()];
        let split = [seconds, 3600 - seconds].map(|seconds| Snapshot::new(halved(&bids), halved(&asks), seconds).unwrap());
        let fixing = rusfar(RepoTenor::Overnight, &whole, &trades, &[]).unwrap();
        prop_assert_eq!(&rusfar(RepoTenor::Overnight, &split, &halved(&trades), &[]).unwrap(), &fixing);
        let (orders, trades) = (fixing.orders_rate.unwrap(), fixing.trades_rate.unwrap());
        prop_assert!((orders.min(trades)..=orders.max(trades)).contains(&fixing.rate.unwrap()));
    }
}

#[test]
fn a_half_made_of_thirds_is_a_half() {
    // The mids are 8.1633… and 8.1666…, which no decimal holds; their mean is 8.165.
    let book = |best, ask| {
        Snapshot::new(
            vec![lot(best, 1), lot(best - 1, 1)],
            vec![lot(ask, 1)],
            1800,
        )
        .unwrap()
    };
    let first = book(816, 817);
    let second = Snapshot::new(vec![lot(816, 1)], vec![lot(817, 1), lot(818, 1)], 1800).unwrap();
    let fixing = rusfar(RepoTenor::Overnight, &[first, second], &[], &[]).unwrap();
    assert_eq!(
        (fixing.rate, fixing.fixing),
        (Some(8.165), Some(exact("8.17")))
    );
}

#[test]
fn each_tenor_has_its_own_widest_tight_quote() {
    for (&tenor, widest) in RepoTenor::ALL.iter().zip([50, 75, 80, 90, 100, 110]) {
        let book = |asks, seconds| Snapshot::new(vec![lot(1500, 1)], asks, seconds).unwrap();
        let books = [
            book(vec![lot(1500 + widest, 1)], 300),
            book(vec![lot(1501 + widest, 1)], 900),
            book(Vec::new(), 600),
        ];
        let fixing = rusfar(tenor, &books, &[], &[]).unwrap();
        assert_eq!(
            (
                fixing.snapshot_count,
                fixing.two_sided_count,
                fixing.tight_share
            ),
            (1800, 1200, Some(0.25)),
            "{tenor}"
        );
    }
}

#[test]
fn the_calendar_names_the_days_without_a_fixing() {
    let mut calendar = Calendar::default();
    calendar.holidays.insert(date(2026, 12, 31));
    calendar.trading_holidays.insert(date(2026, 1, 5));
    calendar.working_weekends.insert(date(2026, 10, 31));
    for (day, expected) in [
        (date(2026, 12, 29), None),
        (date(2026, 12, 30), Some(DayOff::LastTradingDayOfYear)),
        (date(2026, 12, 31), Some(DayOff::NotTradingDay)),
        (date(2026, 1, 5), Some(DayOff::NotWorkingDay)),
        (date(2026, 10, 31), Some(DayOff::WorkingWeekend)),
    ] {
        assert_eq!(DayOff::on(day, &calendar), expected, "{day}");
    }
}

#[test]
fn the_answer_stops_at_the_first_meeting_with_no_quote() {
    let mut inputs = monthly_meetings(15, &[84_000; 6]);
    let may: Month = "2026-05".parse().unwrap();
    inputs.futures.remove(&may);
    let answer = key_rate_probabilities(&inputs).unwrap();
    assert_eq!(
        (answer.meetings.len(), answer.stopped_at),
        (2, Some((date(2026, 4, 15), may)))
    );
}

#[test]
fn an_early_meeting_takes_the_thirty_days_before_today() {
    let mut inputs = monthly_meetings(7, &[84_000; 3]);
    inputs
        .history
        .key_rates
        .insert(date(2026, 1, 29), exact("15"));
    let days = [
        (date(2025, 12, 30), "1"),
        (date(2025, 12, 31), "15.9"),
        (date(2026, 1, 29), "14.7"),
        (date(2026, 1, 30), "1"),
    ];
    inputs.history.ruonia = BTreeMap::from(days.map(|(day, rate)| (day, exact(rate))));
    let factor = key_rate_probabilities(&inputs).unwrap().liquidity_factor;
    assert_eq!((factor.value, factor.history_days), (0.2, Some(2)));
}

#[test]
fn a_flat_curve_compounds_its_level_at_every_term() {
    let curve = GCurve::new([1000.0, 0.0, 0.0], 2.0, [0.0; 9]).unwrap();
    for years in [1e-300, 0.0027, 1.0, 100.0] {
        assert!((curve.yield_at(years).unwrap() - 100.0 * 0.1_f64.exp_m1()).abs() < 1e-12);
    }
}

#[test]
fn the_tenor_chooses_the_forecasts_source() {
    let curve = GCurve::new([1200.0, 150.0, -80.0], 2.0, [1.0; 9]).unwrap();
    let forecaster = Forecaster::new(curve, exact("0.5"), 3.0).unwrap();
    let at = |years| curve.yield_at(years).unwrap();
    let short = at(3.0) - 0.5;
    for (rate, tenor, value, source) in [
        (
            FloatingRate::Ruonia,
            Tenor::Days(30),
            short,
            ForecastSource::ShortRate,
        ),
        (
            FloatingRate::Mosprime,
            Tenor::Days(31),
            short + at(31.0 / 365.0) - at(0.0027),
            ForecastSource::ShortRateAndSlope,
        ),
        (
            FloatingRate::Kbd,
            Tenor::Days(730),
            short + at(2.0) - at(0.0027),
            ForecastSource::ShortRateAndSlope,
        ),
        (
            FloatingRate::Kbd,
            Tenor::Days(731),
            at(731.0 / 365.0),
            ForecastSource::Curve,
        ),
        (
            FloatingRate::BondYield,
            Tenor::Months(1),
            at(1.0 / 12.0),
            ForecastSource::Curve,
        ),
    ] {
        let forecast = forecaster.forecast(&Variable::Rate(rate, tenor)).unwrap();
        assert_eq!(
            (forecast.value, forecast.source),
            (value, source),
            "{rate} {tenor}"
        );
    }
}

#[test]
fn a_basket_finds_its_bonds_by_issue_number() {
    let bond =
        |code, spread| Bond::new(code, exact(spread), Some(exact("1000")), exact("2")).unwrap();
    let bonds = [
        bond("SU29006RMFS2", "1.2"),
        bond("29007", "1.31"),
        bond("SU29011RMFS2", "9"),
    ];
    assert_eq!(
        funding_margin(&bonds, DEFAULT_BASKET).unwrap().margin,
        exact("1.26")
    );
    let twice = funding_margin(&bonds, &["29006", "SU29006RMFS2"]).unwrap_err();
    assert_eq!(
        twice.to_string(),
        "basket = SU29006RMFS2: is in the basket twice"
    );
}
