//! Every form of a table gives the clean file's values, or a message with the cause.

mod exports;

use jiff::civil::{Date, DateTime, Time, date, time};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;

use super::hints::{DateOrder, DecimalMark};
use super::*;

const CLEAN: &str = "name,date,price\nСбер,2026-01-31,1234.5\nB,2026-02-03,-0.25\n";

type Values = Vec<(String, Date, Decimal)>;

fn read_with(bytes: impl Into<Vec<u8>>, hints: &Hints) -> Result<Values, String> {
    let read = || {
        let required: [Names; 3] = [&["name"], &["date", "trade_date"], &["price"]];
        let mut table = Table::from_bytes("f", bytes.into(), hints, &required)?;
        let name = table.column::<&str>(required[0]);
        let date = table.column::<Date>(required[1]);
        let price = table.column::<Decimal>(required[2]);
        table.rows(|row| {
            let cells = (row.required(name), row.required(date), row.required(price));
            Some((cells.0?.to_owned(), cells.1?, cells.2?))
        })
    };
    read().map_err(|faults| faults.to_string())
}

fn read(bytes: impl Into<Vec<u8>>) -> Result<Values, String> {
    read_with(bytes, &Hints::default())
}

fn clean() -> Result<Values, String> {
    Ok(vec![
        ("Сбер".into(), date(2026, 1, 31), Decimal::new(12345, 1)),
        ("B".into(), date(2026, 2, 3), Decimal::new(-25, 2)),
    ])
}

/// Reads column `x` of a file of semicolons.
fn column<T>(rows: &str, hints: &Hints) -> Result<Vec<String>, String>
where
    T: for<'t> FromCell<Value<'t>: ToString>,
{
    let mut table =
        Table::from_bytes("f", format!("x;y\n{rows}").into(), hints, &[&["x"]]).unwrap();
    let x = table.column::<T>(&["x"]);
    let values = table.rows(|row| row.required(x).map(|value| value.to_string()));
    values.map_err(|faults| faults.to_string())
}

#[track_caller]
fn assert_column<T>(cases: &[(&str, &str)])
where
    T: for<'t> FromCell<Value<'t>: ToString>,
{
    for (rows, expected) in cases {
        match column::<T>(rows, &Hints::default()) {
            Ok(values) => assert_eq!(values.join(" "), *expected, "{rows}"),
            Err(message) => assert!(
                expected.contains(':') && message.contains(expected),
                "{rows}: {message}"
            ),
        }
    }
}

#[test]
fn layouts_give_the_clean_values() {
    for form in [
        CLEAN,
        "name,date,price\r\nСбер,2026-01-31,1234.5\rB,2026-02-03,-0.25",
        "NAME;Trade Date;Price\nСбер;31.01.2026;1 234,5\nB;03.02.2026;−0,25\n;;\n",
        "price\tnote\tdate\tname\n1\u{a0}234,50\t\"a\n\"\"b\"\"\"\t31/1/26\tСбер\n-2,5E-1\t\t3/2/26\tB\n",
        "Report, January\n\nname, date, price\n \"Сбер\" , 1/31/2026, \"1,234.5\"\n\n# note\nB, 2/3/2026, -.25\n",
        "sep=;\nname;date;price\nСбер;20260131;1.234,5;\nB;2026/02/03 00:00:00;-0,25;\n",
        "other\n\nname;size\nA;1\n\nprices\n\nname;date;price\nСбер;31.01.2026;1234,5\nB;03.02.2026;-0,25\n\n\
         prices.cursor\n\nINDEX;TOTAL\n0;2\n",
        "prices\n\nname;date;price\nСбер;31.01.2026;1234,5\n\nprices\n\nname;date;price\nB;03.02.2026;-0,25\n",
    ] {
        assert_eq!(read(form), clean(), "{form}");
    }
}

#[test]
fn encodings_give_the_clean_values() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1251.encode(CLEAN).0.into_owned(),
    ] {
        assert_eq!(read(bytes), clean());
    }
}

#[test]
fn another_code_page_is_refused_until_it_is_named() {
    let bytes = b"name,date,price\nZo\xeb,2026-01-31,1\n";
    assert!(
        read(bytes)
            .unwrap_err()
            .starts_with("f, line 2 = Zoл: is neither UTF-8")
    );
    let hints = Hints {
        encoding: Some(encoding_rs::WINDOWS_1252),
        ..Hints::default()
    };
    assert_eq!(read_with(bytes, &hints).unwrap()[0].0, "Zoë");
}

#[test]
fn faults_name_their_place_and_come_together() {
    let message =
        read("name,date,price\n\"A\nB\",2026-02-30,x\n,2026-01-01,1\nC,2026-01-01,1,5\nD,1")
            .unwrap_err();
    let expected = [
        "f, line 2, column date = 2026-02-30: is not a day of the calendar",
        "f, line 2, column price = x: is not a number",
        "f, line 4, column name needs a value",
        "f, line 5 has 4 cells where the header has 3; a decimal comma needs quotes, or semicolons between cells",
        "f, line 6 has 2 cells where the header has 3",
    ];
    assert_eq!(message, expected.join("\n"));
}

#[test]
fn a_file_that_is_no_table_says_why() {
    for (text, expected) in [
        (
            "",
            "f is empty: it needs a header with the columns name, date, price",
        ),
        (
            "1,2,3",
            "f has no header with the columns name, date, price",
        ),
        (
            "name;date;prise",
            "f, line 1 has no column named price; is it the one named prise?",
        ),
        ("name,date,price", "f has a header but no rows"),
        (
            "name,date,price\n\"A,1,2\n",
            "f, line 2 opens a quote that is never closed",
        ),
        (
            "name,date,price,Price\nA,2026-01-01,1,2",
            "is the name of both column 3 and column 4",
        ),
        (
            &",".repeat(MAX_COLUMNS).replace(',', ",;\t"),
            "is past the limit of 1024 cells in a row",
        ),
        (
            &format!("name,date,price\n{}", "A,x,1\n".repeat(99)),
            "was not checked from line 52 on",
        ),
    ] {
        let message = read(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn two_blocks_with_the_columns_need_a_choice() {
    let text = format!("old\n\nprice,date,name\n1,2026-01-01,A\n\nnew\n\n{CLEAN}");
    assert!(
        read(text.as_str())
            .unwrap_err()
            .contains("at lines 3 and 8")
    );
    let choose = |title: &str| Hints {
        sheet: Some(title.into()),
        ..Hints::default()
    };
    assert_eq!(read_with(text.as_str(), &choose("new")), clean());
    assert_eq!(read_with(text, &choose("old")).unwrap().len(), 1);
}

#[test]
fn the_decimal_mark_comes_from_the_column_then_the_file() {
    assert_column::<Decimal>(&[
        ("1,234;\n0,5;", "1.234 0.5"),
        ("1,234;\n1,234.5;", "1234 1234.5"),
        ("1,234;0,5", "1.234"),
        ("1.234;0.5", "1.234"),
        ("1 000 000;\n1e3;\n+7;", "1000000 1000 7"),
        (
            "1,234;\n2,345;",
            "line 2, column x = 1,234: could be a fraction or thousands",
        ),
        ("3.5;\n3,685;", "3,685: could be a fraction or thousands"),
        (
            "1,5;\n2.5;\n3,5;",
            "2.5: does not fit the column's decimal mark, a comma",
        ),
        ("12 34;", "12 34: is not a number"),
        ("NaN;", "NaN: is not a number"),
        ("17%;", "17%: is a percentage"),
        ("1e40;", "1e40: is too large"),
        (
            "0.12345678901234567890123456789012;",
            ": is too large, or has too many digits",
        ),
    ]);
    for (mark, expected) in [(DecimalMark::Point, "1234"), (DecimalMark::Comma, "1.234")] {
        let hints = Hints {
            decimal_mark: Some(mark),
            ..Hints::default()
        };
        assert_eq!(column::<Decimal>("1,234;", &hints).unwrap(), [expected]);
    }
    assert_column::<Percent>(&[("16,5 %;\n7;", "16.5 7")]);
    assert_column::<u32>(&[
        ("12.0;", "12"),
        ("1.5;", ": must be a whole"),
        ("-1;", ": must not be negative"),
    ]);
    assert_column::<f64>(&[("1e999;", ": is too large"), ("inf;", ": is not a number")]);
    assert_column::<bool>(&[("ИСТИНА;\n0;", "true false")]);
}

#[test]
fn the_date_order_comes_from_the_column_then_the_file() {
    assert_column::<Date>(&[
        ("4/1/26;\n3/31/26;", "2026-04-01 2026-03-31"),
        ("4/1/26;31/3/26", "2026-01-04"),
        ("04.01.99;", "1999-01-04"),
        (
            "4/1/26;\n5/1/26;",
            "4/1/26: could have the day or the month first",
        ),
        (
            "13/1/26;\n14/1/26;\n1/15/26;",
            "1/15/26: is not a date with the day first",
        ),
        (
            "46023;",
            "46023: is not a date, but may be a spreadsheet's number",
        ),
        (
            "20 Mar 2026;\nMarch 20, 2026;\n20-OCT-26 00:00;\n20 мая 2026 г.;",
            "2026-03-20 2026-03-20 2026-10-20 2026-05-20",
        ),
        (
            "5 июня 2026 года;\n«5» июня 2026г.;\n05.06.2026 г.;\nс 05.06.2026;",
            "2026-06-05 2026-06-05 2026-06-05 2026-06-05",
        ),
        (
            "2026-06-05T00:00:00+03:00;\n2013-09-17T00:00:00+04:00;\n2026-06-04T21:00:00Z;\n6/25/2026 12:00:00 AM;",
            "2026-06-05 2013-09-17 2026-06-05 2026-06-25",
        ),
        (
            "2026-06-05T12:00:00+03:00;",
            ": must be a date with no time",
        ),
        (
            "Fri Jan 10 2025;\nFriday, January 10, 2025;\nпятница, 10 января 2025;",
            "2025-01-10 2025-01-10 2025-01-10",
        ),
        ("20 Ma 2026;", "20 Ma 2026: is not a date"),
        ("26-01-05;", "26-01-05: is not a date"),
        ("2026-01-01 10:00;", ": must be a date with no time"),
    ]);
    let hints = Hints {
        date_order: Some(DateOrder::MonthFirst),
        ..Hints::default()
    };
    assert_eq!(column::<Date>("4/1/26;", &hints).unwrap(), ["2026-04-01"]);
    assert_column::<DateTime>(&[
        ("29.07.2026 05:36:37.740;", "2026-07-29T05:36:37.74"),
        (
            "2026-07-29T22:00Z;\n2026-07-29 12:30:00+05:30;",
            "2026-07-30T01:00:00 2026-07-29T10:00:00",
        ),
    ]);
    assert_column::<Time>(&[
        ("9:05;", &time(9, 5, 0, 0).to_string()),
        ("12:15 PM;\n1:05:00 pm;", "12:15:00 13:05:00"),
        ("25:00;", ": is not a time"),
    ]);
}

#[test]
fn a_lone_column_keeps_its_commas_and_unused_ones_are_listed() {
    let open =
        |text: &str| Table::from_bytes("f", text.into(), &Hints::default(), &[&["x"]]).unwrap();
    let mut table = open("x\n1,5\n");
    let x = table.column::<f64>(&["x"]);
    assert_eq!(table.rows(|row| row.required(x)).unwrap(), [1.5]);
    let mut table = open("a,x,,B\n");
    table.column::<f64>(&["x"]);
    assert_eq!(table.unused_columns(), ["a", "B"]);
}

fn workbook(sheets: &[&str]) -> Vec<u8> {
    use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "Notes").unwrap();
    for name in sheets {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        sheet
            .write_row(1, 1, ["Name", "Date", "Price", "Rate"])
            .unwrap();
        sheet
            .write_column(2, 1, ["Сбер"])
            .unwrap()
            .write(4, 1, "B")
            .unwrap();
        let (day, shown) = (
            ExcelDateTime::from_ymd(2026, 1, 31).unwrap(),
            Format::new().set_num_format("dd.mm.yyyy"),
        );
        sheet
            .write_with_format(2, 2, day, &shown)
            .unwrap()
            .write(4, 2, "03.02.2026")
            .unwrap();
        sheet
            .write(2, 3, 1_234.500_000_000_000_2)
            .unwrap()
            .write(4, 3, "-0,25")
            .unwrap();
        sheet
            .write_with_format(2, 4, 0.165, &Format::new().set_num_format("0.00%"))
            .unwrap();
        sheet.write(4, 4, 7.125).unwrap();
    }
    workbook.save_to_buffer().unwrap()
}

#[test]
fn a_workbook_gives_the_clean_values() {
    assert_eq!(read(workbook(&["Prices"])), clean());
    assert!(
        read(workbook(&["A", "B"]))
            .unwrap_err()
            .contains("choose one with --sheet")
    );
    let hints = Hints {
        sheet: Some("b".into()),
        ..Hints::default()
    };
    assert_eq!(read_with(workbook(&["A", "B"]), &hints), clean());

    let mut table = Table::from_bytes("f", workbook(&["B"]), &hints, &[&["rate"]]).unwrap();
    let rate = table.column::<Percent>(&["rate"]);
    let rates = table.rows(|row| Some((row.line(), row.required(rate)?.to_string())));
    assert_eq!(rates.unwrap(), [(3, "16.5".into()), (5, "7.125".into())]);
}

#[test]
fn exported_text_is_no_formula_and_numbers_stay() {
    let mut out = Vec::new();
    write_csv(
        &mut out,
        [["=1+1", "-0.5", "-1+2", " @x", "a;=b", "a,b", "-inf"]],
    )
    .unwrap();
    assert_eq!(out, b"'=1+1,-0.5,'-1+2,' @x,a;'=b,\"a,b\",'-inf\n");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_give_values_or_a_message(bytes: Vec<u8>, text in "[-0-9eT:.,;/ \"\t\r\nяaгс]{0,60}", cut: prop::sample::Index) {
        static BOOK: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| workbook(&["A"]));
        let mut book = BOOK.clone();
        let at = cut.index(book.len());
        book.splice(at..(at + bytes.len()).min(book.len()), bytes.iter().copied());
        for input in [bytes, format!("name;date;price\n{text}").into(), book] {
            prop_assert_ne!(read(input), Err(String::new()));
        }
    }

    #[test]
    fn floats_are_read_as_rust_reads_them(text in "-?[0-9]{1,10}\\.[0-9]{4,9}") {
        let values = column::<f64>(&format!("{text};"), &Hints::default()).unwrap();
        prop_assert_eq!(values[0].parse::<f64>(), text.parse::<f64>());
    }

    #[test]
    fn an_export_reads_back(text in "[-=+@'\",a ]{0,8}[a-z]") {
        let mut out = Vec::new();
        write_csv(&mut out, [["name", "date", "price"], [text.trim(), "2026-01-01", "-1"]]).unwrap();
        prop_assert_eq!(&read(out).unwrap()[0].0, text.trim());
    }
}
