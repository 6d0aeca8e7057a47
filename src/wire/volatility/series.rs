//! A series' definition, and the quotes of its strikes.

use jiff::civil::{Date, Time, time};
use jiff::{SignedDuration, Timestamp};

use super::{read_parameters, write_parameters};
use crate::market::{
    AssetDefinition, Calendar, Code, Fault, FaultKind, Faults, Period, Price, PriceStep,
};
use crate::proto::v1::{self, CurveSearch, parameter_tie};
use crate::vol::{
    Bound, Link, MAX_STRIKES, Model, Parameter, Parameters, Quote, Search, Settings, Tie,
};
use crate::wire::{
    parse, read_date, read_enum, read_list, read_period, read_time, required, write_date,
    write_period, write_time,
};

/// When a series expires on its last trading day, in exchange time, unless it says otherwise.
const DEFAULT_EXPIRY: Time = time(19, 0, 0, 0);
const SECONDS_A_YEAR: f64 = 365.0 * 86_400.0;

/// The checked terms of one series.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SeriesTerms {
    pub(crate) code: Code,
    pub(crate) future: Code,
    pub(crate) last_trading_day: Date,
    pub(crate) expiry: Timestamp,
    /// In rising order.
    pub(crate) strikes: Vec<Price>,
    pub(crate) min_step: PriceStep,
    /// Vmin.
    pub(crate) min_order_volume: u64,
    /// AgeMin.
    pub(crate) min_order_age: Option<Period>,
    pub(crate) settings: Settings,
    pub(crate) reference: Option<(Code, Link)>,
    pub(crate) first_day_parameters: Option<Parameters>,
    /// S, under Bachelier's model.
    pub(crate) price_scale: Option<Price>,
}

impl SeriesTerms {
    pub(crate) fn model(&self) -> Model {
        Model::with_price_scale(self.price_scale.map(Price::to_f64))
    }

    /// T, which is zero from the moment of expiry.
    pub(crate) fn years_at(&self, time: Timestamp) -> f64 {
        self.expiry
            .duration_since(time)
            .max(SignedDuration::ZERO)
            .as_secs_f64()
            / SECONDS_A_YEAR
    }
}

/// The definition with what it leaves to the calendar and to its future's price step filled in.
pub(crate) fn with_defaults(
    message: &v1::SeriesDefinition,
    calendar: &Calendar,
    future_step: Option<String>,
) -> v1::SeriesDefinition {
    let day = message.last_trading_day.and_then(|day| read_date(day).ok());
    let expiry = day.map(|day| write_time(calendar.instant(day, DEFAULT_EXPIRY)));
    v1::SeriesDefinition {
        expiry_time: message.expiry_time.or(expiry),
        min_step: message.min_step.clone().or(future_step),
        ..message.clone()
    }
}

/// Reads a definition whose expiry time and price step have been filled in.
pub(crate) fn read_series(message: &v1::SeriesDefinition) -> Result<SeriesTerms, Faults> {
    let mut faults = Faults::default();
    let code = faults.keep_under("code", parse(&message.code));
    let future = faults.keep_under("future", parse(&message.future));
    let last_trading_day = faults.keep_under(
        "last_trading_day",
        required(message.last_trading_day, read_date),
    );
    let expiry = faults.optional("expiry_time", message.expiry_time.map(read_time));
    let strikes = faults.keep_under(
        "strikes",
        read_strikes(&message.strikes, message.price_scale.is_some()),
    );
    let price_scale = faults.optional(
        "price_scale",
        message.price_scale.as_deref().map(read_positive_level),
    );
    let min_step = faults.optional("min_step", message.min_step.as_ref().map(parse));
    let age = message
        .min_order_age
        .filter(|age| *age != prost_types::Duration::default());
    let min_order_age = faults.optional("min_order_age", age.map(read_period));
    let settings = faults.keep_under("fit", read_settings(&message.fit.unwrap_or_default()));
    let reference = faults.optional("reference", message.reference.as_ref().map(read_reference));
    let first_day_parameters = faults.optional(
        "first_day_parameters",
        message.first_day_parameters.map(read_parameters),
    );
    let terms = || {
        Some(SeriesTerms {
            code: code?,
            future: future?,
            last_trading_day: last_trading_day?,
            expiry: expiry?,
            strikes: strikes?,
            min_step: min_step?,
            min_order_volume: message.min_order_volume,
            min_order_age,
            settings: settings?,
            reference,
            first_day_parameters,
            price_scale,
        })
    };
    faults.finish(terms())
}

/// Writes every default out, so that a stored series does not depend on them.
pub(crate) fn write_series(terms: &SeriesTerms) -> v1::SeriesDefinition {
    v1::SeriesDefinition {
        code: terms.code.to_string(),
        future: terms.future.to_string(),
        last_trading_day: Some(write_date(terms.last_trading_day)),
        expiry_time: Some(write_time(terms.expiry)),
        strikes: terms.strikes.iter().map(Price::to_string).collect(),
        min_step: Some(terms.min_step.to_string()),
        min_order_volume: terms.min_order_volume,
        min_order_age: terms.min_order_age.map(write_period),
        fit: Some(write_settings(&terms.settings)),
        reference: terms
            .reference
            .as_ref()
            .map(|(series, link)| write_reference(series, link)),
        first_day_parameters: terms.first_day_parameters.map(write_parameters),
        price_scale: terms.price_scale.map(|scale| scale.to_string()),
    }
}

/// Reads a strike or a forward of any sign. A curve names it by its double, so the two must be spelled alike.
pub(crate) fn read_level(text: &str) -> Result<Price, Fault> {
    let level: Price = parse(text)?;
    if level.get().normalize().mantissa().abs() >= 10_i128.pow(f64::DIGITS) {
        return Err(Fault::invalid(
            "",
            text,
            format!("must have at most {} digits", f64::DIGITS),
        ));
    }
    Ok(level)
}

pub(crate) fn read_positive_level(text: &str) -> Result<Price, Fault> {
    Some(read_level(text)?)
        .filter(|level| level.is_positive())
        .ok_or_else(|| Fault::invalid("", text, "must be positive"))
}

/// Reads a quote of one of the asset's futures.
pub(crate) fn read_forward(asset: &AssetDefinition, text: &str) -> Result<Price, Fault> {
    if asset.has_prices_of_any_sign() {
        read_level(text)
    } else {
        read_positive_level(text)
    }
}

/// The model that a published curve or settlement names by its price scale.
pub(crate) fn read_model(price_scale: Option<&str>) -> Result<Model, Fault> {
    let scale = price_scale.map(read_positive_level).transpose()?;
    Ok(Model::with_price_scale(scale.map(Price::to_f64)))
}

fn read_strikes(texts: &[String], has_price_scale: bool) -> Result<Vec<Price>, Faults> {
    let mut strikes = read_list(texts, MAX_STRIKES, |text| {
        let strike = read_level(text)?;
        if !has_price_scale {
            Model::Black.check_level("", strike.to_f64())?;
        }
        Ok::<_, Fault>(strike)
    })?;
    if strikes.is_empty() {
        return Err(Fault::missing("").into());
    }
    strikes.sort();
    let repeats = strikes.windows(2).filter(|pair| pair[0] == pair[1]);
    repeats
        .map(|pair| Fault::new(FaultKind::Duplicate, "", pair[0], "is given twice"))
        .collect::<Faults>()
        .check()?;
    Ok(strikes)
}

/// One quote for each of the `listed` strikes, with the prices that `messages` give.
pub(crate) fn read_quotes(
    messages: &[v1::StrikeQuotes],
    listed: &[Price],
) -> Result<Vec<Quote>, Faults> {
    let mut quotes: Vec<Option<Quote>> = vec![None; listed.len()];
    read_list(messages, MAX_STRIKES, |message| {
        let mut faults = Faults::default();
        let find = |strike| {
            listed
                .binary_search(&strike)
                .map_err(|_| Fault::not_found("", strike, "is not a listed strike of the series"))
        };
        let position = faults.keep_under("strike", parse(&message.strike).and_then(find));
        let mut price =
            |name, text: &Option<String>| faults.optional(name, text.as_deref().map(read_premium));
        let (call_bid, call_ask) = (
            price("call_bid", &message.call_bid),
            price("call_ask", &message.call_ask),
        );
        let (put_bid, put_ask) = (
            price("put_bid", &message.put_bid),
            price("put_ask", &message.put_ask),
        );
        if let Some(position) = position {
            let quote = Quote::new(listed[position].to_f64())
                .with_call(call_bid, call_ask)
                .with_put(put_bid, put_ask);
            if quotes[position].replace(quote).is_some() {
                faults.add(Fault::new(
                    FaultKind::Duplicate,
                    "strike",
                    &message.strike,
                    "is given twice",
                ));
            }
        }
        faults.check()
    })?;
    Ok(quotes
        .into_iter()
        .zip(listed)
        .map(|(quote, strike)| quote.unwrap_or_else(|| Quote::new(strike.to_f64())))
        .collect())
}

fn read_premium(text: &str) -> Result<f64, Fault> {
    let price = parse::<Price>(text)?.to_f64();
    if price < 0.0 {
        Err(Fault::invalid("", text, "must not be negative"))
    } else {
        Ok(price)
    }
}

pub(crate) fn read_settings(message: &v1::FitSettings) -> Result<Settings, Faults> {
    let mut settings = Settings::default();
    let mut faults = Faults::default();
    let search = read_enum(message.search, |search| {
        Some(match search {
            CurveSearch::Unspecified | CurveSearch::Refined => Search::Refined,
            CurveSearch::Methodology => Search::Methodology,
        })
    });
    faults.set("search", &mut settings.search, Some(search));
    settings.first_day_volatility = message.first_day_volatility;
    let numbers = [
        (&mut settings.clip.floor, message.floor),
        (&mut settings.clip.cap, message.cap),
        (&mut settings.criterion.smoothing, message.smoothing),
        (&mut settings.criterion.pull, message.pull),
        (&mut settings.criterion.saturation, message.saturation),
        (&mut settings.criterion.width, message.width),
    ];
    for (setting, given) in numbers {
        *setting = given.unwrap_or(*setting);
    }
    let v1::ParameterBounds { s, a, b, c, d, e } = message.bounds.unwrap_or_default();
    for (bound, given) in settings.bounds.iter_mut().zip([s, a, b, c, d, e]) {
        *bound = given.map_or(*bound, |v1::ParameterRange { lower, upper }| Bound {
            lower,
            upper,
        });
    }
    faults.keep(settings.check());
    faults.finish(Some(settings))
}

fn write_settings(settings: &Settings) -> v1::FitSettings {
    let search = match settings.search {
        Search::Refined => CurveSearch::Refined,
        Search::Methodology => CurveSearch::Methodology,
    };
    let [s, a, b, c, d, e] = settings
        .bounds
        .map(|Bound { lower, upper }| Some(v1::ParameterRange { lower, upper }));
    v1::FitSettings {
        search: search.into(),
        floor: Some(settings.clip.floor),
        cap: Some(settings.clip.cap),
        first_day_volatility: settings.first_day_volatility,
        bounds: Some(v1::ParameterBounds { s, a, b, c, d, e }),
        smoothing: Some(settings.criterion.smoothing),
        pull: Some(settings.criterion.pull),
        saturation: Some(settings.criterion.saturation),
        width: Some(settings.criterion.width),
    }
}

fn read_reference(message: &v1::CurveReference) -> Result<(Code, Link), Faults> {
    let ties = [
        message.s, message.a, message.b, message.c, message.d, message.e,
    ];
    let link =
        Link(Parameter::ALL.map(
            |parameter| match ties[parameter as usize].and_then(|tie| tie.kind) {
                None | Some(parameter_tie::Kind::Same(false)) => Tie::Free,
                Some(parameter_tie::Kind::Same(true)) => Tie::Same,
                Some(parameter_tie::Kind::Absolute(distance)) => Tie::Absolute(distance),
                Some(parameter_tie::Kind::Relative(share)) => Tie::Relative(share),
            },
        ));
    let mut faults = Faults::default();
    let series = faults.keep_under("series", parse(&message.series));
    faults.keep(link.check());
    faults.finish(series.map(|series| (series, link)))
}

fn write_reference(series: &Code, link: &Link) -> v1::CurveReference {
    let [s, a, b, c, d, e] = link.0.map(|tie| {
        let kind = match tie {
            Tie::Free => return None,
            Tie::Same => parameter_tie::Kind::Same(true),
            Tie::Absolute(distance) => parameter_tie::Kind::Absolute(distance),
            Tie::Relative(share) => parameter_tie::Kind::Relative(share),
        };
        Some(v1::ParameterTie { kind: Some(kind) })
    });
    v1::CurveReference {
        series: series.to_string(),
        s,
        a,
        b,
        c,
        d,
        e,
    }
}
