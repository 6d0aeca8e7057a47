use std::io::Cursor;

use super::*;
use crate::fuzzing::order_logs::{CSV, QSCALP_HEADER, gzip, qscalp};
use crate::market::Side;

/// The rows of logs named 0, 1 and so on, and the fault that ended them.
fn read(files: &[&[u8]]) -> (Vec<Row>, Option<String>) {
    let mut logs = Logs::default();
    for (number, bytes) in files.iter().enumerate() {
        if let Err(fault) = logs.add(number.to_string(), Box::new(Cursor::new(bytes.to_vec()))) {
            return (Vec::new(), Some(fault.to_string()));
        }
    }
    (logs.by_ref().collect(), logs.fault().map(Fault::to_string))
}

#[track_caller]
fn sound(bytes: impl AsRef<[u8]>) -> Vec<Row> {
    let (rows, fault) = read(&[bytes.as_ref()]);
    assert_eq!(fault, None);
    rows
}

fn add(id: u64, side: Side, price: &str, volume: u64, negotiated: bool) -> OrderEvent {
    let price = price.parse().unwrap();
    OrderEvent::Add {
        id,
        side,
        price,
        volume,
        negotiated,
    }
}

fn trade(price: &str, volume: u64) -> OrderEvent {
    let price = price.parse().unwrap();
    OrderEvent::Trade {
        price,
        volume,
        negotiated: false,
    }
}

fn events(rows: &[Row]) -> Vec<OrderEvent> {
    rows.iter()
        .flat_map(|row| [row.order, row.trade])
        .flatten()
        .collect()
}

#[test]
fn two_fills_of_the_csv_are_one_trade() {
    let (rows, id) = (sound(CSV), 9_999_999_999_999_999_999);
    let expected = [
        add(id, Side::Sell, "-80.25", 5, false),
        add(2, Side::Buy, "81", 3, false),
        OrderEvent::Fill { id, volume: 3 },
        trade("-80.25", 3),
        OrderEvent::Fill { id: 2, volume: 3 },
        OrderEvent::Cancel { id },
    ];
    assert_eq!(events(&rows), expected);
    assert_eq!(rows[0].time.to_string(), "2026-03-02T07:00:00.001Z");
    // Moscow was four hours ahead then.
    let earlier = sound(CSV.replace("20260302", "20130302"));
    assert_eq!(earlier[0].time.to_string(), "2013-03-02T06:00:00.001Z");
}

#[test]
fn the_csv_is_the_same_however_it_was_saved() {
    let (header, body) = CSV.split_once('\n').unwrap();
    let (first, rest) = body.split_once('\n').unwrap();
    for variant in [
        format!("\u{feff}{}", CSV.replace('\n', "\r\n\r\n")).into_bytes(),
        CSV.replace(',', ";").replace('.', ",").into_bytes(),
        CSV.replace("OIL1", "\"OIL1\"").into_bytes(),
        CSV.trim_end().into(),
        body.into(),
        [
            gzip(format!("{header}\n{first}\n")),
            gzip(format!("{header}\n{rest}")),
        ]
        .concat(),
    ] {
        assert_eq!(sound(&variant), sound(CSV), "{}", variant.escape_ascii());
    }
}

#[test]
fn qscalp_keeps_absent_fields_and_dates_a_snapshot_by_the_row_after_it() {
    let rows = sound(qscalp());
    let expected = [
        add(5_000_000_000, Side::Sell, "80.25", 9, false),
        OrderEvent::Change {
            id: 5_000_000_000,
            price: None,
            volume: Some(5),
        },
        add(5_000_000_002, Side::Buy, "81", 3, false),
        OrderEvent::Fill {
            id: 5_000_000_000,
            volume: 3,
        },
        trade("80.25", 3),
        OrderEvent::Fill {
            id: 5_000_000_002,
            volume: 3,
        },
        OrderEvent::Cancel { id: 5_000_000_000 },
        add(5_000_000_001, Side::Buy, "-0.05", 3, true),
    ];
    assert_eq!(events(&rows), expected);
    assert_eq!(rows[0].time.to_string(), "2026-03-02T07:00:00.001Z");
    let emptied = (0..)
        .zip(&rows)
        .filter(|(_, row)| row.before == Before::Emptied);
    assert!(emptied.map(|(number, _)| number).eq([0, 6]));
    assert_eq!(sound(gzip(qscalp())), rows);
}

#[test]
fn logs_merge_by_time_and_then_by_file() {
    let (rows, fault) = read(&[CSV.replace("OIL1", "OIL2").as_bytes(), CSV.as_bytes()]);
    let symbols: Vec<_> = rows.iter().map(|row| row.symbol).collect();
    assert_eq!((symbols, fault), (vec![0, 1, 0, 0, 0, 1, 1, 1, 0, 1], None));
}

#[test]
fn a_log_cut_anywhere_gives_only_true_rows_and_a_packed_one_always_says_so() {
    for whole in [CSV.into(), qscalp(), gzip(CSV), gzip(qscalp())] {
        let (all, mut silent) = (events(&sound(&whole)), 0);
        for length in 0..whole.len() {
            let (rows, fault) = read(&[&whole[..length]]);
            assert!(all.starts_with(&events(&rows)), "{length}");
            silent += usize::from(fault.is_none());
        }
        // A plain log may end after any row, and a line with or without its end.
        let expected = match whole[0] {
            b'#' => 9,
            b'Q' => 6,
            _ => 0,
        };
        assert_eq!(silent, expected);
    }
}

#[test]
fn a_fault_names_its_place_after_the_rows_before_it() {
    let csv = |old: &str, new: &str| CSV.replace(old, new).into_bytes();
    let with_byte = |position: usize, byte| {
        let mut bytes = qscalp();
        bytes[position] = byte;
        bytes
    };
    let cut = qscalp().split_last().unwrap().1.to_vec();
    let bomb = gzip([CSV.as_bytes(), &vec![b'\n'; 2 << 20]].concat());
    for (bytes, count, message) in [
        (
            csv("20260302100002000", "20260302100000999"),
            4,
            "0, line 6, time = 2026-03-02 10:00:00.999: is out of order",
        ),
        (
            csv("20260302100002000", "20280302100002000"),
            4,
            "0, line 6, time = 2028-03-02 10:00:02.000: is past the limit of 366 days",
        ),
        (
            csv("20260302100002000", "20260302100060000"),
            4,
            "0, line 6, column MOMENT = 20260302100060000",
        ),
        (
            csv("20260302100002000", "2.02603E+16"),
            4,
            "0, line 6, column MOMENT = 2.02603E+16",
        ),
        (
            csv("81.00000", "81.0.0"),
            1,
            "0, line 3, column PRICE = 81.0.0",
        ),
        (
            csv("81.00000", "1234567890123"),
            1,
            "0, line 3, column PRICE = 1234567890123",
        ),
        (
            csv("81.00000", "81,5"),
            1,
            "0, line 3 must have 10 cells, and has 11",
        ),
        (
            csv("81.00000", &"8".repeat(2_000)),
            1,
            "0, line 3 is no row",
        ),
        (csv(",2,1,", ",2,3,"), 1, "0, line 3, column ACTION = 3"),
        (
            csv("TYPE,MOMENT,ID,ACTION", "MOMENT"),
            0,
            "is not an order log",
        ),
        (Vec::new(), 0, "0 is empty"),
        (b"PK\x03\x04".to_vec(), 0, "0 is an archive"),
        (QSCALP_HEADER.to_vec(), 0, "0 has a header but no rows"),
        (with_byte(19, 3), 0, "0, byte 20, version = 3: must be 4"),
        (with_byte(31, 0x20), 0, "0, byte 32, kind of stream = deals"),
        (cut, 6, "0, row 7 at byte 1"),
        (bomb, 0, "it unpacks past the limit of 100 times its size"),
    ] {
        let (rows, fault) = read(&[&bytes]);
        let fault = fault.unwrap_or_default();
        assert!(fault.contains(message), "{fault}");
        assert!(
            rows.len() == count || message.contains("unpacks"),
            "{fault}"
        );
    }
}
