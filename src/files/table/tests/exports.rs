//! What the exchange and the central bank export: JSON, pages, titles with units, and other formats.

use super::*;

#[test]
fn json_gives_the_clean_values() {
    let (first, second) = (
        r#"{"name": "\u0421бер", "date": "2026-01-31", "price": 1234.5}"#,
        r#"{"price": "-0.25", "note": null, "date": "2026-02-03", "name": "B"}"#,
    );
    let table = r#"{"metadata": {"name": {"type": "string"}}, "columns": ["NAME", "DATE", "PRICE"],
        "data": [["Сбер", "2026-01-31", 1.2345e3], ["B", "2026-02-03", -0.25]]}"#;
    let other = r#"{"columns": ["version"], "data": [[208]]}"#;
    for form in [
        table.to_owned(),
        format!("\u{feff} {{\"a\": {other}, \"prices\": {table}, \"z\": {other}}}"),
        format!("[{first}, {second}]"),
        format!(r#"[{{"charsetinfo": {{"name": "utf-8"}}}}, {{"prices": [{first}, {second}]}}]"#),
    ] {
        assert_eq!(read(form.as_str()), clean(), "{form}");
    }
    let exact = table.replace("-0.25", "12345678901234567.89");
    assert_eq!(
        read(exact).unwrap()[1].2.to_string(),
        "12345678901234567.89"
    );
    for (text, expected) in [
        (
            table.replace("-0.25", "true"),
            "f, line 2, column PRICE = true: is not a number",
        ),
        (table.replace(", -0.25", ""), "must be an array of 3 values"),
        (table.replace("]]}", "]"), "f is not valid JSON"),
        (r#"{"error": "no"}"#.to_owned(), "f is JSON with no table"),
    ] {
        let message = read(text).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn pages_must_hold_each_row_once() {
    let csv = |start: usize, total: usize| {
        format!(
            "t\n\nname;date;price\nA;2026-01-01;{start}\n\nt.cursor\n\nINDEX;TOTAL;PAGESIZE\n{start};{total};1\n\n"
        )
    };
    let json = |start: usize, total: usize| {
        format!(
            r#"{{"t": {{"columns": ["name", "date", "price"], "data": [["A", "2026-01-01", {start}]]}},
            "t.cursor": {{"columns": ["INDEX", "TOTAL", "PAGESIZE"], "data": [[{start}, {total}, 1]]}}}}"#
        )
    };
    for page in [csv, json] {
        let count = |pages: &[(usize, usize)]| {
            let text: String = pages
                .iter()
                .map(|&(start, total)| page(start, total))
                .collect();
            read(text).map(|rows| rows.len())
        };
        assert_eq!(count(&[(2, 3), (0, 3), (1, 3)]), Ok(3));
        assert_eq!(count(&[(0, 1), (0, 1)]), Ok(2), "two whole exports");
        for (pages, expected) in [
            (
                &[(0, 3)][..],
                "is one page of several: it has 1 of the 3 rows",
            ),
            (&[(2, 3)], "from start=0"),
            (&[(0, 3), (2, 3)], "from start=1"),
            (&[(0, 2), (0, 2)], "has row 1 of 2 on two pages"),
            (&[(0, 2), (1, 3)], "is one page of several"),
        ] {
            let message = count(pages).unwrap_err();
            assert!(message.contains(expected), "{message}");
        }
    }
    let of_another = format!(
        "own\n\n{}\nt\n\na,b\n1,2\n\nt.cursor\n\nINDEX,TOTAL\n0,9\n",
        CLEAN
    );
    assert_eq!(read(of_another), clean());
}

#[test]
fn a_unit_in_a_title_is_applied_or_refused() {
    fn under<T>(title: &str) -> Result<String, String>
    where
        T: for<'t> FromCell<Value<'t>: ToString>,
    {
        let read = || {
            let text = format!("y;{title}\n0;1,5\n");
            let mut table =
                Table::from_bytes("f", text.into(), &Hints::default(), &[&["y"], &["объем"]])?;
            let column = table.column::<T>(&["объем"]);
            table.rows(|row| row.required(column).map(|value| value.to_string()))
        };
        read()
            .map(|values| values.concat())
            .map_err(|faults| faults.to_string())
    }
    for (title, expected) in [
        ("Объём, % годовых", "1.5"),
        ("объем (% p.a.)", "1.5"),
        ("объем%", "1.5"),
        ("объем [б. п.]", "0.015"),
        ("объем, доли", "150"),
    ] {
        assert_eq!(under::<Percent>(title).unwrap(), expected, "{title}");
    }
    assert_eq!(under::<Decimal>("Объем, млрд руб.").unwrap(), "1500000000");
    assert_eq!(under::<f64>("объем (RUB mln)").unwrap(), "1500000");
    assert!(
        under::<f64>("объем, %")
            .unwrap_err()
            .contains("names a unit")
    );
    assert!(
        under::<Percent>("объем, руб.")
            .unwrap_err()
            .contains("names a unit")
    );
    let unknown = under::<f64>("объем, USD").unwrap_err();
    assert!(
        unknown.contains("is it the one named объем, USD?"),
        "{unknown}"
    );
}

#[test]
fn a_format_that_is_not_read_is_named() {
    let archive = |part: &str| {
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        archive
            .start_file(part, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.finish().unwrap().into_inner()
    };
    let utf16 = "\u{feff}<a>1</a>".encode_utf16().flat_map(u16::to_le_bytes);
    for (bytes, expected) in [
        (
            b"<?xml version=\"1.0\" encoding=\"windows-1251\"?>\n<a b=\"\xe0\"/>".to_vec(),
            "is XML",
        ),
        (utf16.collect(), "is XML"),
        (b"\n<!DOCTYPE html><title>".to_vec(), "is a web page"),
        (b"%PDF-1.7".to_vec(), "is a PDF"),
        (b"\x1f\x8b\x08".to_vec(), "is a gzip archive"),
        (b"\xd0\xcf\x11\xe0".to_vec(), "is an .xls"),
        (b"\x03\x1a\0\0\0\0\0NAME".to_vec(), "is a binary file"),
        (archive("content.xml"), "is an OpenDocument"),
        (archive("xl/workbook.bin"), "is an .xlsb"),
        (archive("prices.csv"), "is a zip archive"),
    ] {
        let message = read(bytes).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(read(format!("<PRICES>\n{CLEAN}")), clean());
}
