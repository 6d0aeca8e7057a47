//! Settings from a file, the environment and flags. `--check` opens no port, so any address may be named.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::pki::Authority;
use crate::support::{CLEARING, Server};

const TLS: &str = "[tls]\ncertificate_file = 'server.pem'\nkey_file = 'server.key'\n";
const ACCESS: &str = "[access]\ncallers_file = 'callers.toml'\n";

/// The refusal, or nothing if the settings are sound.
fn check(file: &str, variables: &[(&str, &str)], flags: &[&str]) -> String {
    let (folder, authority) = (TempDir::new().unwrap(), Authority::new());
    let (issued, other) = (
        authority.issue(&["localhost"]),
        authority.issue(&["localhost"]),
    );
    let files = [
        ("clearing.toml", file),
        ("server.pem", &issued.certificate),
        ("server.key", &issued.key),
        ("other.key", &other.key),
        ("callers.toml", ""),
    ];
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let mut command = Command::new(CLEARING);
    command
        .args(["serve", "--check", "--config", "clearing.toml"])
        .args(flags)
        .current_dir(&folder);
    let output = command
        .env("CLEARING_DATA_DIR", "data")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    assert!(!folder.path().join("data").exists());
    assert_eq!(
        output.status.code(),
        Some(if output.stderr.is_empty() { 0 } else { 3 }),
        "{output:?}"
    );
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
fn assert_names(refusal: &str, words: &str) {
    assert!(refusal.contains(words), "{refusal:?} lacks {words:?}");
}

#[test]
fn an_address_beyond_loopback_needs_tls_and_access_control_or_a_waiver() {
    for flag in ["--listen", "--http"] {
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert_names(
                &check("", &[], &[flag, address]),
                "needs [tls] and [access]",
            );
        }
        assert_names(&check(TLS, &[], &[flag, "0.0.0.0:1"]), "needs [access]");
        assert_names(&check(ACCESS, &[], &[flag, "0.0.0.0:1"]), "needs [tls]");
        assert_eq!(
            check(&[TLS, ACCESS].concat(), &[], &[flag, "0.0.0.0:1"]),
            ""
        );
        assert_eq!(check("", &[], &[flag, "0.0.0.0:1", "--allow-insecure"]), "");
        assert_eq!(check("", &[], &[flag, "[::1]:1"]), "");
        assert_eq!(check("", &[], &[flag, "localhost:1"]), "");
        for address in ["1", ":1", "server.test:1"] {
            assert_names(
                &check("", &[], &[flag, address]),
                "must be an IP address and a port",
            );
        }
    }
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let (file, variable) = ("listen = '0.0.0.0:1'", [("CLEARING_LISTEN", "0.0.0.0:2")]);
    assert_names(&check(file, &[], &[]), "listen = 0.0.0.0:1");
    assert_names(&check(file, &variable, &[]), "listen = 0.0.0.0:2");
    assert_names(
        &check(file, &variable, &["--listen", "0.0.0.0:3"]),
        "listen = 0.0.0.0:3",
    );
    assert_eq!(
        check(
            "[tls]\ncertificate_file = 'server.pem'",
            &[("CLEARING_TLS__KEY_FILE", "server.key")],
            &[]
        ),
        ""
    );
}

#[test]
fn text_is_read_as_the_type_that_its_setting_has() {
    let variables = [
        ("CLEARING_DATA_DIR", "2026"),
        ("CLEARING_SIMULATED_CLOCK", "2026-03-02T10:00:00+03:00"),
        ("CLEARING_LIMITS__MAX_READS", "10"),
        ("CLEARING_TELEMETRY__TRACE_RATIO", "1"),
        ("CLEARING_TELEMETRY__METRICS", "false"),
        ("CLEARING_ENGINE__MAX_FEED_SILENCE", "1m 30s"),
        // The client's variables, and those that Kubernetes makes for a Service named `clearing`.
        ("CLEARING_TOKEN", "secret"),
        ("CLEARING_SERVICE_HOST", "10.0.0.1"),
    ];
    assert_eq!(check("", &variables, &[]), "");
    assert_eq!(
        check(
            "\u{feff}simulated_clock = 2026-03-02T10:00:00+03:00\r\n",
            &[],
            &[]
        ),
        ""
    );
}

#[test]
fn a_refusal_names_the_setting_and_the_rule() {
    let files = [
        (
            "listn = '127.0.0.1:1'",
            "clearing.toml: listn: unknown field `listn`, expected one of `listen`",
        ),
        ("[limits]\nmax_read = 1", "limits.max_read: unknown field"),
        (
            "[limits]\nmax_reads = -1",
            "limits.max_reads: invalid value: integer `-1`",
        ),
        (
            "[limits]\nmax_reads = 0",
            "limits.max_reads = 0: must be at least 1",
        ),
        ("\n\nlisten = ", "line 3"),
        (
            "stop_timeout = '-1s'",
            "stop_timeout = 1s ago: must be from a millisecond",
        ),
        ("http = '127.0.0.1:50051'", "must differ from listen"),
        (
            "[telemetry]\ntrace_ratio = nan",
            "telemetry.trace_ratio = NaN: must be from 0 to 1",
        ),
        (
            "[telemetry]\notlp_endpoint = 'localhost:4317'",
            "must be like http://HOST:4317",
        ),
        (
            "[telemetry]\notlp_endpoint = 'https://localhost:4317'",
            "needs telemetry.otlp_ca_file",
        ),
        ("[storage]\nsegment_bytes = 0", "storage.segment_bytes = 0"),
        (
            "[tls]\ncertificate_file = 'server.pem'",
            "tls: missing field `key_file`",
        ),
        (
            "[access]\ncallers_file = 'absent'",
            "access.callers_file = absent: cannot be read",
        ),
        (
            "[access]\ncallers_file = 'server.key'",
            "access.callers_file = server.key: line 1",
        ),
    ];
    for (file, words) in files {
        assert_names(&check(file, &[], &[]), words);
    }
    let assignments = [
        (
            "tls.key_file=other.key",
            "must be the key of the first certificate",
        ),
        (
            "tls.key_file=server.pem",
            "must hold an unencrypted private key",
        ),
        (
            "tls.certificate_file=server.key",
            "must hold one or more certificates",
        ),
        (
            "tls.require_client_certificate=true",
            "needs tls.client_ca_file",
        ),
        (
            "log.format=xml",
            "--set log.format=xml: log.format: unknown variant",
        ),
        ("data_dir=", "data_dir is required"),
    ];
    for (assignment, words) in assignments {
        assert_names(&check(TLS, &[], &["--set", assignment]), words);
    }
    assert_names(
        &check("", &[("CLEARING_LOGS__LEVEL", "info")], &[]),
        "CLEARING_LOGS__LEVEL=info: logs: unknown field",
    );
}

/// A refusal of an unknown key lists the known ones, which makes the binary the judge of the manual.
#[test]
fn the_manual_lists_every_setting() {
    let keys_of = |prefix: &str| {
        let refusal = check("", &[], &["--set", &format!("{prefix}unknown=0")]);
        let known = refusal
            .split_once("unknown field `unknown`, expected")
            .map_or("", |(_, known)| known);
        known
            .split('`')
            .skip(1)
            .step_by(2)
            .map(|key| format!("{prefix}{key}"))
            .collect::<Vec<_>>()
    };
    let (mut waiting, mut settings) = (keys_of(""), Vec::new());
    while let Some(key) = waiting.pop() {
        match keys_of(&format!("{key}.")) {
            inner if inner.is_empty() => settings.push(key),
            inner => waiting.extend(inner),
        }
    }
    assert!(settings.contains(&"tls.key_file".to_owned()));
    settings
        .retain(|key| !include_str!("../../docs/operations.md").contains(&format!("| `{key}` |")));
    assert_eq!(settings, [""; 0]);
}

#[tokio::test]
async fn a_port_in_use_is_refused_before_the_data_folder_is_touched() {
    let (server, folder) = (Server::start(), TempDir::new().unwrap());
    let output = Command::new(CLEARING)
        .args(["serve", "--data-dir", "data", "--listen", &server.address])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_names(
        &String::from_utf8_lossy(&output.stderr),
        &format!("cannot listen on {}", server.address),
    );
    assert!(!folder.path().join("data").exists());
}
