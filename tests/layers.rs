//! The order of the modules: each imports only from the rows after its own, and the engine runs nothing.

#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::{Path, PathBuf};

const ROWS: &[&[&str]] = &[
    &["cli", "fuzzing"],
    &["server"],
    &["console"],
    &["api", "replay"],
    &["cluster"],
    &["store"],
    &["runtime"],
    &["engine", "files", "plot"],
    &["wire", "telemetry"],
    &["margin"],
    &["risk", "vol", "rates", "backtest"],
    &["market", "proto"],
];

/// The engine's rooms, each with the names that its `mod.rs` passes on from it.
const ROOMS: &[(&str, &[&str])] = &[
    ("in_memory", &["InMemory"]),
    ("duties", &["Host", "Moment"]),
    ("decide", &["Draft", "Decider"]),
    ("book", &[]),
    ("state", &[]),
];

const RUNNING: &[&str] = &[
    "tokio",
    "std::thread",
    "mpsc",
    "parking_lot",
    "Mutex",
    "RwLock",
    "DashMap",
    "Instant",
    "std::fs",
];

/// Each file of a module, with its code: no comments, and no unit tests.
fn sources(module: &str) -> Vec<(PathBuf, String)> {
    let base = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("src")
        .join(module);
    let (mut paths, mut found) = (vec![base.with_extension("rs"), base], Vec::new());
    while let Some(path) = paths.pop() {
        if path.is_dir() {
            paths.extend(
                fs::read_dir(&path)
                    .unwrap()
                    .map(|entry| entry.unwrap().path()),
            );
        } else if path.is_file() && path.extension().unwrap() == "rs" && !path.ends_with("tests.rs")
        {
            let text = fs::read_to_string(&path).unwrap();
            let code = text
                .split("#[cfg(test)]\nmod tests {")
                .next()
                .unwrap()
                .lines();
            let code: Vec<_> = code.filter(|line| !line.trim().starts_with("//")).collect();
            found.push((path, code.join("\n")));
        }
    }
    found
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
}

/// The names that follow `prefix`, such as `crate::`, alone or in braces.
fn imports<'a>(code: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    code.split(prefix).skip(1).flat_map(|rest| {
        let list = rest
            .strip_prefix('{')
            .map(|list| list.split(';').next().unwrap());
        let paths = list.map_or(vec![rest], |list| list.split(',').collect());
        paths
            .into_iter()
            .filter_map(|path| words(path.trim()).next())
    })
}

#[test]
fn a_module_imports_only_from_later_rows() {
    let row = |module: &str| ROWS.iter().position(|row| row.contains(&module));
    let mut wrong = Vec::new();
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("src")).unwrap() {
        let path = entry.unwrap().path();
        let module = path.file_stem().unwrap().to_str().unwrap();
        if ["lib", "main"].contains(&module) {
            continue;
        }
        assert!(row(module).is_some(), "{module} has no row");
        for (path, code) in sources(module) {
            let upward = imports(&code, "crate::")
                .filter(|&other| other != module && row(other) <= row(module));
            wrong.extend(upward.map(|other| format!("{} imports {other}", path.display())));
        }
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
fn a_room_of_the_engine_imports_only_from_later_ones() {
    let mut wrong = Vec::new();
    for (position, (room, _)) in ROOMS.iter().enumerate() {
        let files = sources(&format!("engine/{room}"));
        assert!(!files.is_empty(), "there is no room {room}");
        for (path, code) in files {
            let is_earlier = |name: &&str| {
                ROOMS[..position]
                    .iter()
                    .any(|(other, names)| other == name || names.contains(name))
            };
            let upward = imports(&code, "engine::")
                .chain(imports(&code, "super::"))
                .filter(is_earlier);
            wrong.extend(upward.map(|name| format!("{} imports {name}", path.display())));
        }
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
fn the_engine_and_the_calculations_have_no_thread_lock_clock_metric_or_file() {
    let mut wrong = Vec::new();
    for (path, code) in ["engine", "margin", "risk", "vol", "rates", "market"]
        .into_iter()
        .flat_map(sources)
    {
        let banned = RUNNING
            .iter()
            .chain(&["telemetry"])
            .filter(|name| code.contains(*name));
        wrong.extend(banned.map(|name| format!("{} uses {name}", path.display())));
    }
    assert_eq!(wrong, [""; 0]);
}
