use jiff::ToSpan;
use jiff::civil::date;

use super::*;

fn day(index: usize) -> Date {
    date(2025, 12, 30) + (index as i64).days()
}

fn history(prices: impl IntoIterator<Item: ToString>) -> History {
    let rows = prices.into_iter().enumerate();
    History::new(
        rows.map(|(index, price)| (day(index), price.to_string().parse().ok()))
            .collect(),
    )
}

fn rate(text: &str) -> Rate {
    Rate::new(text.parse().unwrap()).unwrap()
}

fn verdict(history: &History, fraction: &str, days: usize) -> Verdict {
    Verdict::of(&history.test(&Rates::Fixed(rate(fraction)), days))
}

#[test]
fn a_move_of_exactly_the_rate_is_covered() {
    // In doubles, 1.1 − 1 is more than 0.1.
    for (prices, breaches) in [
        (["1", "1.1"], 0),
        (["1", "1.100000001"], 1),
        (["-1", "-0.9"], 0),
        (["-1", "-1.11"], 1),
        (["0", "0"], 0),
        (["0", "0.01"], 1),
    ] {
        let verdict = verdict(&history(prices), "0.1", 1);
        assert_eq!(verdict.breaches.len(), breaches, "{prices:?}");
    }
}

#[test]
fn any_price_of_the_window_may_breach_and_the_furthest_gives_the_direction() {
    let verdict = verdict(&history([100, 111, 80, 80, 80]), "0.1", 2);
    assert_eq!((verdict.observations, verdict.breaches_up()), (3, 0));
    let amounts: Vec<_> = verdict.breaches.iter().map(|each| each.amount).collect();
    assert_eq!(amounts, [Decimal::TEN, Decimal::new(199, 1)]);
    assert_eq!(verdict.worst_shortfall().unwrap().date, day(1));
    assert_eq!(verdict.mean_shortfall(), Some((0.1 + 19.9 / 111.0) / 2.0));
    assert_eq!(verdict.coverage(), Some(1.0 / 3.0));
}

#[test]
fn the_least_rate_meets_the_target_and_one_below_it_does_not() {
    let mut random = fastrand::Rng::with_seed(1);
    for length in [2, 100, 101, 102, 777] {
        let history = history((0..length).map(|_| random.u32(9_000..11_000)));
        let least = verdict(&history, "0.1", 1).least_rate.unwrap();
        let breaches = |rate: f64| verdict(&history, &format!("{rate:.6}"), 1).breaches.len();
        assert!(breaches(least) * 100 < length, "{length}");
        assert!(breaches(least - 1e-6) * 100 >= length, "{length}");
    }
}

#[test]
fn the_likelihood_is_the_binomial_tail() {
    // The Basel Committee's traffic lights: in 250 days, 89.22% have up to 4 breaches and 99.97% up to 9.
    for (breaches, at_most_one_fewer) in [(0, 0.0), (5, 0.8922), (10, 0.9997)] {
        let prices = (0..=250).map(|index: u32| 1 << index.min(breaches));
        let likelihood = verdict(&history(prices), "0.1", 1).likelihood();
        assert!((1.0 - likelihood - at_most_one_fewer).abs() < 5e-5);
    }
}

#[test]
fn a_dated_rate_holds_until_the_next_and_earlier_days_are_not_tested() {
    let rates = [(1, "0.1"), (2, "0.25"), (4, "0.05")].map(|(at, text)| (day(at), rate(text)));
    let days = history([1, 100, 120, 144, 144, 160]).test(&Rates::Dated(rates.into()), 1);
    let breaches = Verdict::of(&days).breaches;
    assert!(breaches.iter().map(|each| each.date).eq([day(1), day(4)]));
    let years = Verdict::by_year(&days).map(|(year, verdict)| (year, verdict.observations));
    assert!(years.eq([(2025, 1), (2026, 3)]));
    let swing = Swing::of(&days).unwrap();
    assert_eq!(swing.peak_to_trough, 5.0);
    assert_eq!(swing.largest_rise.unwrap().0, day(2));
    assert!((swing.largest_rise.unwrap().1 - 1.5).abs() < 1e-12);
}

#[test]
fn flaws_are_named_by_date() {
    let calm = |level: u32| (0..12).map(move |index| level + index % 2);
    let prices = calm(1_000).chain(calm(1_050)).chain(calm(105));
    let mut rows: Vec<_> = (0..).map(day).zip(prices.map(|p| Some(p.into()))).collect();
    rows.extend([(day(36), None), (day(43), None), (day(43), rows[35].1)]);
    rows.insert(0, (day(3), Some(7.into())));
    let expected = [
        FlawKind::Repeated { differs: true }.on(day(3)),
        FlawKind::Roll {
            share: 49.0 / 1001.0,
        }
        .on(day(12)),
        FlawKind::Split {
            share: -946.0 / 1051.0,
        }
        .on(day(24)),
        FlawKind::NoPrice.on(day(36)),
        FlawKind::Repeated { differs: false }.on(day(43)),
        FlawKind::Gap { days: 8 }.on(day(43)),
    ];
    assert_eq!(History::new(rows).flaws(), expected);
}
