//! What every command owes a person at a terminal, and a script.

use std::io::{self, BufRead, BufReader, Read, Write};

use crate::{Desk, finish, has};

#[tokio::test]
async fn a_change_needs_a_yes_and_an_unusual_one_the_whole_word() {
    let desk = Desk::loaded();
    let slip = "override propose BANK --margin-rates 17 23 33 --reason slip";
    for (line, answer, code) in [
        ("shift OIL up", "", 6),
        ("shift OIL up", "\n", 6),
        ("shift OIL up", "n\n", 6),
        (slip, "y\n", 6),
    ] {
        assert_eq!(desk.answering(line, answer).code, code, "{line} {answer:?}");
    }
    assert_eq!(desk.sequence(), 1);
    has(
        &desk.run(slip).err,
        "UNUSUAL: BANK current_margin_rate1 goes from 0.17 to 17, 100 times as much",
    );
    assert_eq!(desk.answering("shift OIL up", "y\n").code, 0);
    assert_eq!(desk.answering(slip, "yes\n").code, 0);
    // The approver is warned as the proposer was.
    desk.refuses(
        "override approve 3",
        6,
        "UNUSUAL: BANK current_margin_rate1",
    );
}

#[tokio::test]
async fn a_parameter_that_changes_during_the_question_is_not_overwritten() {
    let desk = Desk::loaded();
    let mut asking = desk
        .command("parameters set OIL halt_seconds=60")
        .spawn()
        .unwrap();
    let mut errors = BufReader::new(asking.stderr.take().unwrap());
    errors.read_until(b'?', &mut Vec::new()).unwrap();
    desk.ok("parameters set OIL margin_rate1=0.16 -y");
    asking.stdin.take().unwrap().write_all(b"y\n").unwrap();
    assert_eq!(asking.wait().unwrap().code(), Some(3));
    has(&io::read_to_string(errors).unwrap(), "is out of date");
    has(&desk.ok("parameters show OIL"), "margin_rate1 0.15 0.16");
}

#[tokio::test]
async fn a_mistyped_code_gets_a_suggestion() {
    let desk = Desk::loaded();
    for (line, message) in [
        ("bounds oil", "did you mean OIL?"),
        ("explain price BNAK-2", "did you mean BANK-2?"),
        ("explain price BANK2", "did you mean BANK-2?"),
        ("bounds fx_perp", "did you mean FX-PERP?"),
        (
            "parameters show ВАNК",
            "did you mean BANK, in Latin letters?",
        ),
        ("override list BAKN", "did you mean BANK?"),
        ("shift OIL-1 up -y", "name OIL"),
        ("session run OIL-1 -y", "takes its asset, OIL"),
        ("bounds OIL-1/OIL-3", "is not an active calendar spread"),
    ] {
        desk.refuses(line, 3, message);
    }
    desk.refuses("shift OIL sideways", 2, "possible values: up, down");
}

#[tokio::test]
async fn a_reason_stays_text() {
    let desk = Desk::loaded();
    let reason = "=1+1\x1b[2J";
    let outcome = finish(
        desk.command("override propose OIL --margin-rates 0.2 0.3 0.4 -y --reason")
            .arg(reason),
        "",
    );
    assert_eq!(outcome.code, 0);
    assert_eq!(desk.json("override list")["proposals"][0]["reason"], reason);
    for line in [
        "override list",
        "history audit",
        "history record 2",
        "override approve 2 --dry-run",
    ] {
        let outcome = desk.run(line);
        let text = outcome.out + &outcome.err;
        assert!(
            text.contains("=1+1") && !text.contains('\x1b'),
            "{line}: {text}"
        );
    }
    for line in ["override list --csv", "history audit --csv"] {
        has(&desk.ok(line), ",'=1+1");
    }
}

#[tokio::test]
async fn a_closed_pipe_ends_a_command_in_silence() {
    let desk = Desk::loaded();
    for line in [
        "bounds",
        "bounds --csv",
        "bounds --json",
        "explain bounds OIL",
        "history audit",
        "completions bash",
        "status",
    ] {
        let outcome = finish(desk.command(line).stdout(closed_pipe()), "");
        assert_eq!((outcome.code, outcome.err.as_str()), (0, ""), "{line}");
    }
}

fn closed_pipe() -> io::PipeWriter {
    io::pipe().unwrap().1
}

#[tokio::test]
async fn a_closed_pipe_hides_no_failure() {
    let desk = Desk::loaded();
    desk.edit("market/assets.csv", "OIL,price,0.15", "OIL,price,0.16");
    // Enough series to fill a buffer, so that the pipe breaks in the middle of the answer.
    let series: String = (0..900)
        .map(|name| format!("S{name},-1,1,100,1,2,1,2\n"))
        .collect();
    desk.write("chains.csv", format!("series,forward,years,strike,call_bid,call_ask,put_bid,put_ask\nA,100,1,100,8,9,8,9\n{series}"));
    for (line, code) in [("market diff market --check", 7), ("fit chains.csv", 3)] {
        for format in ["", " --csv", " --json"] {
            let line = format!("{line}{format}");
            let open = desk.run(&line);
            assert!(!open.out.is_empty(), "{line}: {}", open.err);
            let closed = finish(desk.command(&line).stdout(closed_pipe()), "");
            assert_eq!((closed.code, closed.err), (code, open.err), "{line}");
        }
    }
    let unseen = finish(desk.command("shift OIL up -y").stderr(closed_pipe()), "");
    assert_eq!((unseen.code, desk.sequence()), (1, 1));
}

#[tokio::test]
async fn watching_goes_on_across_a_restart_with_no_gap_or_repeat() {
    let mut desk = Desk::loaded();
    let mut watcher = desk
        .command("watch OIL --kind bounds --after 0 --count 3 --json")
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(watcher.stdout.take().unwrap());
    let mut text = String::new();
    lines.read_line(&mut text).unwrap();
    desk.server.options.listen = desk.server.address.clone();
    desk.server.restart();
    for asset in ["OIL", "BANK", "OIL"] {
        desk.ok(&format!("shift {asset} up -y"));
    }
    lines.read_to_string(&mut text).unwrap();
    assert!(watcher.wait().unwrap().success());
    let sequence = |line| {
        serde_json::from_str::<serde_json::Value>(line).unwrap()["sequence"]
            .as_u64()
            .unwrap()
    };
    assert_eq!(text.lines().map(sequence).collect::<Vec<_>>(), [1, 2, 4]);
}

#[tokio::test]
async fn completions_know_the_commands_and_their_options() {
    let desk = Desk::new();
    for shell in ["bash", "zsh", "fish"] {
        let script = desk.ok(&format!("completions {shell}"));
        assert!(
            script.contains("recalculate") && script.contains("margin-rates"),
            "{shell}"
        );
    }
}
