//! The running sums of a RUSFAR window.

use num_bigint::BigInt;

use super::read_exact;
use super::rusfar::{read_tenor, write_tenor};
use crate::market::{Fault, Faults};
use crate::proto::v1;
use crate::rates::{Exact, RepoTenor, TenorSums, WindowSums};
use crate::wire::{read_date, read_list, required, write_date};

pub(super) fn read_quotient(numerator: &[u8], denominator: &[u8]) -> Result<Exact, Fault> {
    let [numerator, denominator] = [numerator, denominator].map(BigInt::from_signed_bytes_be);
    Exact::new(numerator, denominator)
        .ok_or_else(|| Fault::invalid("denominator", "", "must be positive"))
}

pub(super) fn write_quotient(value: &Exact) -> v1::Quotient {
    let (numerator, denominator) = value.parts();
    v1::Quotient {
        numerator: numerator.to_signed_bytes_be(),
        denominator: denominator.to_signed_bytes_be(),
    }
}

pub(crate) fn read_window(window: &v1::RusfarWindow) -> Result<WindowSums, Faults> {
    let quotient = |value: &v1::Quotient| read_quotient(&value.numerator, &value.denominator);
    let tenors = read_list(&window.tenors, RepoTenor::ALL.len(), |entry| {
        let sums = TenorSums {
            two_sided_count: entry.two_sided_count,
            tight_count: entry.tight_count,
            mids: required(entry.mids.as_ref(), quotient)?,
            volume: read_exact(&entry.volume)?,
            trades_rate: entry.trades_rate.as_ref().map(quotient).transpose()?,
        };
        Ok::<_, Fault>((read_tenor(entry.tenor)?, sums))
    })?;
    Ok(WindowSums {
        date: required(window.date, read_date)?,
        last_second: window.last_second,
        snapshot_count: window.snapshot_count,
        tenors: tenors.into_iter().collect(),
    })
}

pub(crate) fn write_window(window: &WindowSums) -> v1::RusfarWindow {
    let tenors = window.tenors.iter().map(|(&tenor, sums)| v1::RepoSums {
        tenor: write_tenor(tenor).into(),
        two_sided_count: sums.two_sided_count,
        tight_count: sums.tight_count,
        mids: Some(write_quotient(&sums.mids)),
        volume: sums.volume.normalize().to_string(),
        trades_rate: sums.trades_rate.as_ref().map(write_quotient),
    });
    v1::RusfarWindow {
        date: Some(write_date(window.date)),
        last_second: window.last_second,
        snapshot_count: window.snapshot_count,
        tenors: tenors.collect(),
        closed: false,
    }
}
