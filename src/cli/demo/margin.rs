//! One hedged portfolio, margined before and after oil's shift.

use super::account::detail;
use super::remote::{Remote, ask, expected};
use crate::cli::Failure;
use crate::proto::v1;
use crate::proto::v1::margin_service_client::MarginServiceClient;
use crate::wire::margin::wording::describe_binding;

const FUTURE: (&str, i64) = ("OIL-6.26", -10);
const CALL: (&str, i64) = ("OIL-MAY:C:77", 10);

/// The margins of the hedged portfolio and of its future alone, and what sets the first.
pub(super) struct Needs {
    hedged: String,
    bare: String,
    set_by: String,
}

pub(super) async fn read(remote: &Remote) -> Result<Needs, Failure> {
    let position = |&(instrument, quantity): &(&str, i64)| v1::Position {
        instrument: instrument.to_owned(),
        quantity,
        price: None,
    };
    let portfolio = |positions: &[(&str, i64)]| v1::Portfolio {
        positions: positions.iter().map(position).collect(),
        ..Default::default()
    };
    let request = v1::CalculateMarginsRequest {
        portfolios: vec![portfolio(&[FUTURE, CALL]), portfolio(&[FUTURE])],
        explain: true,
        ..Default::default()
    };
    let answers = ask!(remote, MarginServiceClient::calculate_margins, request)?.portfolios;
    let [hedged, bare] = expected(<[_; 2]>::try_from(answers).ok(), "two margins")?;
    let unit = hedged
        .working
        .as_ref()
        .and_then(|working| working.units.first());
    Ok(Needs {
        set_by: describe_binding(expected(unit, "a margin's working")?),
        hedged: expected(hedged.initial_margin, "a margin")?,
        bare: expected(bare.initial_margin, "a margin")?,
    })
}

pub(super) fn tell(before: &Needs, after: &Needs) -> Result<(), Failure> {
    detail(format_args!(
        "Margins follow. One who is short {} {} needed {} roubles, and now needs {}.",
        -FUTURE.1, FUTURE.0, before.bare, after.bare
    ))?;
    detail(format_args!(
        "One who hedged that with {} calls, {}, goes from {} to {},",
        CALL.1, CALL.0, before.hedged, after.hedged
    ))?;
    detail(format_args!("set by {}.", after.set_by))
}
