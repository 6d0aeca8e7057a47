//! The two readers of order logs.

use std::io::{Cursor, Read};

use flate2::Compression;
use flate2::read::GzEncoder;

use crate::files::order_log::Logs;

pub(crate) const CSV: &str = "\
#SYMBOL,SYSTEM,TYPE,MOMENT,ID,ACTION,PRICE,VOLUME,ID_DEAL,PRICE_DEAL
OIL1,F,S,20260302100000001,9999999999999999999,1,-80.25000,5,,
OIL1,F,B,20260302100001000,2,1,81.00000,3,,
OIL1,F,S,20260302100001000,9999999999999999999,2,-80.25000,3,7,-80.25000
OIL1,F,B,20260302100001000,2,2,81.00000,3,7,-80.25000
OIL1,F,S,20260302100002000,9999999999999999999,0,-80.25000,2,,
";

pub(crate) const QSCALP_HEADER: &[u8] =
    b"QScalp History Data\x04\0\0\0\0\0\0\0\0\0\0\x01\x70\x13Plaza2:OIL1::1:0.05";

/// A snapshot, a trade, a cancel, and a negotiated order in a new session.
pub(crate) fn qscalp() -> Vec<u8> {
    /// Marks a field that is written as an unsigned 2^28 − 1 and then the signed value.
    const STEP: bool = true;
    /// 2026-03-02 10:00:00.001.
    const TIME: i64 = 63_908_042_400_001;
    type Field = (u8, bool, i64);
    let rows: [(u16, &[Field]); 7] = [
        (
            0x66,
            &[
                (0, STEP, TIME - 9_000),
                (1, STEP, 5_000_000_000),
                (2, !STEP, 1_605),
                (3, !STEP, 9),
            ],
        ),
        (0x68, &[(0, STEP, -5), (3, !STEP, 1), (4, !STEP, 5)]),
        (
            0x14,
            &[
                (0, STEP, 9_005),
                (1, STEP, 2),
                (2, !STEP, 15),
                (3, !STEP, 3),
            ],
        ),
        (
            0x28,
            &[
                (1, !STEP, -2),
                (4, !STEP, 2),
                (5, STEP, 7),
                (6, !STEP, 1_605),
                (7, !STEP, 6),
            ],
        ),
        (0x418, &[(4, !STEP, 0)]),
        (0x2420, &[(0, STEP, 1_000), (1, !STEP, -2)]),
        (0x216, &[(1, STEP, -1), (2, !STEP, -1_621)]),
    ];
    let mut bytes = QSCALP_HEADER.to_vec();
    for (flags, fields) in rows {
        bytes.extend([1, fields.iter().map(|(bit, ..)| 1 << bit).sum()]);
        bytes.extend(flags.to_le_bytes());
        for &(_, is_step, mut value) in fields {
            if is_step && !(0..64).contains(&value) {
                bytes.extend(b"\xff\xff\xff\x7f");
            }
            while !(-64..64).contains(&value) {
                bytes.push(value as u8 | 0x80);
                value >>= 7;
            }
            bytes.push(value as u8 & 0x7f);
        }
    }
    bytes
}

pub(crate) fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packed = Vec::new();
    let mut encoder = GzEncoder::new(bytes.as_ref(), Compression::default());
    encoder
        .read_to_end(&mut packed)
        .expect("memory can be read");
    packed
}

pub(super) fn csv_seeds() -> Vec<Vec<u8>> {
    vec![CSV.into(), CSV.replace(',', ";").into(), gzip(CSV)]
}

pub(super) fn qscalp_seeds() -> Vec<Vec<u8>> {
    vec![qscalp(), gzip(qscalp())]
}

pub(super) fn read(input: &[u8]) {
    let mut logs = Logs::default();
    let added = logs.add("log".into(), Box::new(Cursor::new(input.to_vec())));
    let times: Vec<_> = logs.by_ref().map(|row| row.time).collect();
    assert!(times.is_sorted());
    // Wording the fault is part of refusing.
    let _ = added
        .err()
        .as_ref()
        .or(logs.fault())
        .map(ToString::to_string);
}
