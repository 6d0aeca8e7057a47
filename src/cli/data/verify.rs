//! `clearing verify`.

use std::path::PathBuf;

use super::{position_facts, print};
use crate::cli::Failure;
use crate::cli::output::printable;
use crate::cli::progress::Progress;
use crate::store::{self, Findings};

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("journal").required(true).multiple(true).args(["data_dir", "backup"]))]
pub(in crate::cli) struct Arguments {
    /// The data folder; a server may be running on it
    #[arg(long, value_name = "DIR", env = "CLEARING_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// Where its archived segments are, if they have left the data folder
    #[arg(long, value_name = "DIR", conflicts_with = "backup")]
    archive: Option<PathBuf>,
    /// Check this backup instead of a data folder
    #[arg(long, value_name = "FILE")]
    backup: Option<PathBuf>,
    /// Print JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let progress = Progress::spinner("recomputing the journal");
    let verification = match &arguments.backup {
        Some(backup) => store::verify_backup(backup)?,
        None => store::verify_folder(
            &arguments.data_dir.clone().unwrap_or_default(),
            arguments.archive.as_deref(),
        )?,
    };
    drop(progress);

    let findings = &verification.findings;
    let mut facts = vec![("records checked", findings.checked_records.to_string())];
    if findings.absent_records > 0 {
        facts.push((
            "not checked",
            format!("{} archived records", findings.absent_records),
        ));
    }
    if findings.torn_bytes > 0 {
        facts.push((
            "unfinished write",
            format!("{} bytes at the end", findings.torn_bytes),
        ));
    }
    let snapshot = findings
        .checked_snapshot
        .map(|sequence| format!("at record {sequence}"));
    facts.push((
        "snapshot checked",
        snapshot.unwrap_or_else(|| "none".to_owned()),
    ));
    facts.push(("differences", findings.difference_count.to_string()));
    facts.extend(position_facts(&verification.end));
    let printed = print(arguments.json, &verification, &facts);
    verdict(findings).and(printed)
}

fn verdict(findings: &Findings) -> Result<(), Failure> {
    if findings.difference_count == 0 {
        return Ok(());
    }
    let mut lines = vec!["what is stored differs from what the recorded inputs give".to_owned()];
    let listed = findings.differences.iter();
    lines.extend(listed.map(|difference| {
        format!(
            "record {}: {}",
            difference.sequence,
            printable(&difference.description)
        )
    }));
    let unlisted = findings.difference_count - findings.differences.len() as u64;
    lines.extend((unlisted > 0).then(|| format!("and {unlisted} more")));
    Err(Failure::Input(lines.join("\n  ")))
}
