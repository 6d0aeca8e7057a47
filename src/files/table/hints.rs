//! What a user can say about a file when the file itself leaves a doubt.

use encoding_rs::Encoding;

/// Options of every command that reads a table; flatten them into its arguments.
#[derive(Debug, Clone, Default, clap::Args)]
pub(crate) struct Hints {
    /// The decimal mark, where numbers such as 1,234 leave a doubt
    #[arg(long, value_name = "MARK", help_heading = "Reading tables")]
    pub(super) decimal_mark: Option<DecimalMark>,
    /// The order of day and month, where dates such as 01/02/2026 leave a doubt
    #[arg(long, value_name = "ORDER", help_heading = "Reading tables")]
    pub(super) date_order: Option<DateOrder>,
    /// The encoding of text that is neither Unicode nor windows-1251, such as koi8-r
    #[arg(long, value_name = "NAME", value_parser = encoding, help_heading = "Reading tables")]
    pub(super) encoding: Option<&'static Encoding>,
    /// The sheet or titled block to read, where several have the columns
    #[arg(long, value_name = "NAME", help_heading = "Reading tables")]
    pub(super) sheet: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("not a known encoding; try utf-8, windows-1251, windows-1252, koi8-r or ibm866")
}
