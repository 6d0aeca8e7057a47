//! Runs every case under `tests/cases`, or under the folder that `CASES` names, against the real server.

#![allow(clippy::unwrap_used)]

#[path = "conformance/compare.rs"]
mod compare;
#[path = "conformance/futures/mod.rs"]
mod futures;
#[path = "conformance/margin.rs"]
mod margin;
#[path = "conformance/rates.rs"]
mod rates;
mod support;

use std::path::{Path, PathBuf};

use futures_util::{StreamExt, stream};
use serde::de::DeserializeOwned;

/// Cases that run at once; most of a case's time goes on waiting for its server's disk.
const CONCURRENT_CASES: usize = 4;

/// What went wrong in a case, naming the step and the field.
type Outcome<T = ()> = Result<T, String>;

#[tokio::test(flavor = "multi_thread")]
async fn every_case_gives_its_expected_results() {
    let root = std::env::var_os("CASES").map_or_else(
        || Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases"),
        PathBuf::from,
    );
    let files = case_files(&root);
    assert!(!files.is_empty(), "{} holds no case", root.display());

    let runs = stream::iter(files.clone()).map(|file| async move {
        let outcome = tokio::spawn(run(file.clone()))
            .await
            .unwrap_or_else(|panic| Err(panic.to_string()));
        outcome
            .err()
            .map(|mismatch| format!("{}: {mismatch}", file.display()))
    });
    let failures: Vec<_> = runs
        .buffered(CONCURRENT_CASES)
        .filter_map(async |failure| failure)
        .collect()
        .await;
    assert!(
        failures.is_empty(),
        "{} of {} cases failed:\n{}",
        failures.len(),
        files.len(),
        failures.join("\n")
    );
    println!("all {} cases under {} agree", files.len(), root.display());
}

async fn run(file: PathBuf) -> Outcome {
    let family = file
        .parent()
        .and_then(Path::file_name)
        .unwrap_or_default()
        .to_string_lossy();
    match &*family {
        "sessions" | "shifts" | "overrides" | "monitoring" | "extensions" => {
            futures::run(read(&file)?).await
        }
        "margin" => margin::run(read(&file)?).await,
        "rusfar" => rates::rusfar(read(&file)?).await,
        "key_rate" => rates::key_rate(read(&file)?).await,
        "forecast" => rates::forecast(read(&file)?).await,
        unknown => Err(format!("{unknown} is not a known family")),
    }
}

/// Every case's type refuses keys that it does not know.
fn read<Case: DeserializeOwned>(file: &Path) -> Outcome<Case> {
    let text = std::fs::read_to_string(file).map_err(|error| error.to_string())?;
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(&text))
        .map_err(|error| error.to_string())
}

/// The JSON files at any depth, in order of path.
fn case_files(folder: &Path) -> Vec<PathBuf> {
    let entries =
        std::fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let files = paths.into_iter().flat_map(|path| {
        if path.is_dir() {
            case_files(&path)
        } else {
            vec![path]
        }
    });
    files
        .filter(|path| {
            path.extension()
                .is_some_and(|extension| extension == "json")
        })
        .collect()
}
