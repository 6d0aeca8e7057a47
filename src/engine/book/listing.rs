//! How the feed spells an instrument, and which instruments the market lists.

use crate::engine::State;
use crate::market::{Code, Fault, Price};
use crate::proto::v1::Segment;
use crate::rates::RepoTenor;

/// What an instrument is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Kind {
    Future,
    Spread,
    Option {
        series: Code,
        is_call: bool,
        strike: Price,
    },
    Repo,
}

/// An instrument that the feed may report on.
#[derive(Debug, Clone)]
pub(super) struct Listing {
    /// Its one spelling: a strike has no trailing zeros.
    pub(super) name: String,
    pub(super) kind: Kind,
    /// Its base asset; repo has none.
    pub(super) asset: Option<Code>,
}

impl Listing {
    /// Finds the instrument that `name` spells. A pending contract counts, so that its first session can have samples.
    pub(super) fn find(state: &State, name: &str) -> Result<Self, Fault> {
        let unknown = |what: &str| Fault::not_found("instrument", name, format!("is not {what}"));
        let of_asset = |name: String, kind, asset: &Code| Self {
            name,
            kind,
            asset: Some(asset.clone()),
        };
        if let Some((near, far)) = name.split_once('/') {
            let legs = state.find_contract(near).zip(state.find_contract(far));
            let legs = legs.filter(|(first, second)| first.code() == second.code() && near != far);
            let (asset, _) =
                legs.ok_or_else(|| unknown("a spread between two contracts of one asset"))?;
            return Ok(of_asset(name.to_owned(), Kind::Spread, asset.code()));
        }
        match name.splitn(3, ':').collect::<Vec<_>>()[..] {
            [""] => Err(Fault::missing("instrument")),
            [code] => Ok(of_asset(
                name.to_owned(),
                Kind::Future,
                state
                    .find_contract(code)
                    .ok_or_else(|| unknown("a known contract"))?
                    .code(),
            )),
            ["REPO", tenor] if RepoTenor::ALL.iter().any(|known| known.name() == tenor) => {
                Ok(Self {
                    name: name.to_owned(),
                    kind: Kind::Repo,
                    asset: None,
                })
            }
            [series, right @ ("C" | "P"), strike] => {
                let asset = state
                    .find_series(series)
                    .ok_or_else(|| unknown("an option of a known series"))?;
                let strike = strike
                    .parse()
                    .ok()
                    .filter(|&strike| asset.options().lists(series, strike));
                let strike: Price =
                    strike.ok_or_else(|| unknown("at a listed strike of its series"))?;
                let kind = Kind::Option {
                    series: series.parse()?,
                    is_call: right == "C",
                    strike,
                };
                Ok(of_asset(
                    format!("{series}:{right}:{strike}"),
                    kind,
                    asset.code(),
                ))
            }
            _ => Err(Fault::invalid(
                "instrument",
                name,
                "must be CONTRACT, NEAR/FAR, SERIES:C:STRIKE, SERIES:P:STRIKE, or REPO: and one of ON, 1W, 2W, 1M, 2M and 3M",
            )),
        }
    }

    pub(super) fn segment(&self) -> Segment {
        if self.kind == Kind::Repo {
            Segment::Repo
        } else {
            Segment::Derivatives
        }
    }
}
