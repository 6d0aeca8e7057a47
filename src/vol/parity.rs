//! What put-call parity, C − P = D·(F − K), says of a chain's forward F and its discount factor D.

use super::chain::Quote;

/// The forward comes from this many strikes nearest the money.
const CENTRAL_STRIKES: usize = 5;
/// The discount comes from at most this many, and from one side of the money if that has enough.
const SLOPE_STRIKES: std::ops::RangeInclusive<usize> = 4..=100;
/// The interest rates that a discount may stand for. Near expiry its estimate is mostly noise.
const RATES: (f64, f64) = (-0.02, 0.5);
/// A forward is in doubt once it is off by this share of the price of an option at the money.
const DOUBT: f64 = 0.1;

/// A strike whose call and put both have a bid and an ask.
#[derive(Debug, Clone, Copy)]
struct Pair {
    strike: f64,
    /// C − P at the middles, and how far the spreads let it lie from there.
    difference: f64,
    play: f64,
    /// The middle of the cheaper option.
    time_value: f64,
}

/// A chain's two-sided strikes, nearest the money first. There is at least one.
#[derive(Debug)]
pub(crate) struct Parity(Vec<Pair>);

impl Parity {
    pub(crate) fn new(quotes: &[Quote]) -> Option<Self> {
        let pair = |quote: &Quote| {
            let side = |bid: Option<f64>, ask: Option<f64>| {
                let (bid, ask) = bid.zip(ask).filter(|&(bid, ask)| bid.min(ask) > 0.0)?;
                Some((bid.midpoint(ask), (ask - bid).abs() / 2.0))
            };
            let (call, call_play) = side(quote.call_bid, quote.call_ask)?;
            let (put, put_play) = side(quote.put_bid, quote.put_ask)?;
            Some(Pair {
                strike: quote.strike,
                difference: call - put,
                play: call_play + put_play,
                time_value: call.min(put),
            })
        };
        let mut pairs: Vec<_> = quotes.iter().filter_map(pair).collect();
        pairs.sort_by(|left, right| left.difference.abs().total_cmp(&right.difference.abs()));
        (!pairs.is_empty()).then_some(Self(pairs))
    }

    pub(crate) fn strike_count(&self) -> usize {
        self.0.len()
    }

    /// The median slope between any two strikes, which stale quotes do not move; 1 with one strike.
    /// Strikes below the forward are preferred, since above it an American put is worth more than
    /// parity allows. Nothing, if the slope is so far from a discount that the prices are misread.
    pub(crate) fn discount(&self, years: f64) -> Option<f64> {
        let below = |pair: &&Pair| pair.difference > 0.0;
        let is_enough = self.0.iter().filter(below).count() >= *SLOPE_STRIKES.start();
        let pairs = self.0.iter().filter(|pair| !is_enough || below(pair));
        let pairs: Vec<_> = pairs.take(*SLOPE_STRIKES.end()).collect();
        let slopes = pairs.iter().flat_map(|lower| {
            let higher = pairs.iter().filter(|other| other.strike > lower.strike);
            higher
                .map(|upper| (lower.difference - upper.difference) / (upper.strike - lower.strike))
        });
        let slope = median(slopes).unwrap_or(1.0);
        let [least, most] = [RATES.1, RATES.0].map(|rate| libm::exp(-rate * years.max(0.0)));
        (0.5 * least..=1.5 * most)
            .contains(&slope)
            .then(|| slope.clamp(least, most))
    }

    pub(crate) fn forward(&self, discount: f64) -> f64 {
        self.central(|pair| pair.strike + pair.difference / discount)
    }

    /// The forward that undiscounted prices imply, if their spreads cannot explain its distance from `forward`.
    pub(crate) fn contradicting(&self, forward: f64) -> Option<f64> {
        let implied = self.forward(1.0);
        let allowed = self
            .central(|pair| pair.play)
            .max(DOUBT * self.0[0].time_value);
        ((implied - forward).abs() > allowed).then_some(implied)
    }

    fn central(&self, value: impl Fn(&Pair) -> f64) -> f64 {
        median(self.0.iter().take(CENTRAL_STRIKES).map(value)).expect("there is a strike")
    }
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some(upper.midpoint(values[(values.len() - 1) / 2]))
}
