//! `clearing curves` against a server.

use std::process::Command;

use crate::*;

/// Runs the words of `line`, and gives the exit code with all that was printed.
fn curves(server: &Server, line: &str) -> (i32, String) {
    let output = Command::new(support::CLEARING)
        .arg("curves")
        .args(line.split(' '))
        .args(["--server", &server.address])
        .output()
        .unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stderr, output.stdout].concat()).unwrap(),
    )
}

#[track_caller]
pub fn expect(server: &Server, line: &str, code: i32, text: &str) {
    let (actual, printed) = curves(server, line);
    assert!(
        actual == code && printed.contains(text),
        "`{line}` ended with {actual}:\n{printed}"
    );
}

#[tokio::test]
async fn an_operator_takes_a_series_from_listing_to_delisting() {
    let server = Server::with_market().await;
    let define = "define OIL-3.27 --future OIL1 --last-trading-day 2026-04-23 --strikes 60:106:2";
    expect(&server, define, 6, "nothing changed");
    expect(&server, &format!("{define} --yes"), 0, "24 from 60 to 106");
    expect(
        &server,
        "define OIL-3.27 --bound c=0:2 --min-order-age 10s --yes",
        0,
        "fit.bounds.c.upper",
    );
    expect(
        &server,
        "refit OIL-3.27 --quotes examples/options/chains.csv --yes",
        0,
        "1 of 1 curves",
    );
    expect(&server, "list", 0, "fitted");
    expect(&server, "show OIL-3.27", 0, "two-sided strikes");
    expect(
        &server,
        "show OIL-3.27 --forward 80 --json",
        0,
        r#""forward": "80""#,
    );
    expect(&server, "show OIL-3.72", 3, "did you mean OIL-3.27?");
    expect(
        &server,
        "settlement OIL-3.27",
        3,
        "has not been through a session",
    );
    server
        .sessions()
        .run_session(support::market::session(&[("OIL", 101.0)]))
        .await
        .unwrap();
    expect(
        &server,
        "settlement OIL-3.27 --csv",
        0,
        "strike,volatility,call_price",
    );
    expect(
        &server,
        "define OIL-2 --future OIL1 --last-trading-day 2026-04-23 --strikes 100 --yes",
        0,
        "Applied",
    );
    expect(
        &server,
        "settlement --csv",
        0,
        "no prices for 1 of 2 series",
    );
    let (_, all) = curves(&server, "settlement --asset OIL --csv");
    assert_eq!(all.matches("\nOIL,OIL-3.27,").count(), 24, "{all}");

    expect(
        &server,
        "propose OIL-3.27 -a 400 -b 0 --reason slip --dry-run",
        0,
        "UNUSUAL",
    );
    let proposal_id = server.status().await.sequence + 1;
    expect(
        &server,
        "propose OIL-3.27 -s 0 -a 40 -b 0 -d -1 --reason test --yes",
        0,
        &format!("Proposal {proposal_id} waits"),
    );
    server
        .overrides()
        .approve(ApproveRequest {
            request_id: new_id(),
            proposal_id,
            ..Default::default()
        })
        .await
        .unwrap();
    assert_level(&curve(&server, "OIL-3.27").await, 40.0);
    expect(
        &server,
        "release OIL-3.27 --reason test --yes",
        0,
        "Released",
    );
    expect(
        &server,
        "delist OIL-3.27 --reason test --yes",
        0,
        "delisted",
    );
    expect(&server, "show OIL-3.27", 3, "not a known option series");
}
