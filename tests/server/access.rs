//! Tokens and roles.

use std::collections::BTreeMap;
use std::process::Command;

use clearing_engine::proto::v1::admin_service_client::AdminServiceClient;
use clearing_engine::proto::v1::event_service_client::EventServiceClient;
use clearing_engine::proto::v1::market_data_service_client::MarketDataServiceClient;
use clearing_engine::proto::v1::override_service_client::OverrideServiceClient;
use clearing_engine::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use clearing_engine::proto::v1::session_service_client::SessionServiceClient;
use clearing_engine::proto::v1::*;
use prost_reflect::DynamicMessage;
use tonic::{Code, Request};

use crate::http::metric;
use crate::secured::{CALLERS, Secured, authorized, code_of};
use crate::support::{CLEARING, Options, market, new_id};
use crate::{dynamic, eventually};

/// The manual's table of commands: each method, with the roles that may call it.
fn documented_commands() -> BTreeMap<&'static str, Vec<&'static str>> {
    let names = |cell: &'static str| cell.split('`').skip(1).step_by(2);
    let (_, section) = include_str!("../../docs/security.md")
        .split_once("## Roles")
        .unwrap();
    let rows = section
        .lines()
        .take_while(|line| !line.starts_with("## "))
        .filter_map(|line| line.strip_prefix("| ")?.split_once('|'));
    let mut commands = BTreeMap::<_, Vec<_>>::new();
    for (role, methods) in rows {
        names(methods).for_each(|method| commands.entry(method).or_default().extend(names(role)));
    }
    commands
}

#[tokio::test]
async fn every_method_admits_just_the_roles_that_the_manual_gives_it() {
    let (secured, commands) = (Secured::start(), documented_commands());
    let channel = secured.channel(None);
    for method in dynamic::methods() {
        let empty = || tokio_stream::once(DynamicMessage::new(method.input()));
        let unknown = code_of(dynamic::call(channel.clone(), &method, Request::new(empty())).await);
        assert_eq!(unknown, Code::Unauthenticated, "{}", method.name());
        for caller in CALLERS {
            let code =
                code_of(dynamic::call(channel.clone(), &method, secured.by(caller, empty())).await);
            let is_allowed = commands
                .get(method.name())
                .is_none_or(|roles| roles.contains(&caller.trim_end_matches("-2")));
            assert_eq!(
                code != Code::PermissionDenied,
                is_allowed,
                "{caller} calling {}: {code:?}",
                method.name()
            );
            assert_ne!(code, Code::Unauthenticated);
        }
    }
}

#[tokio::test]
async fn only_the_token_itself_gets_in_and_it_is_never_logged() {
    let secured = Secured::start_with(Options::default().set("log.level", "debug"));
    let token = &secured.tokens["reader"];
    let hash = hex::encode(<sha2::Sha256 as sha2::Digest>::digest(token));
    let cases = [
        (format!("Bearer {token}"), Code::Ok),
        (format!("bearer  {token}"), Code::Ok),
        (format!("Bearer {token}0"), Code::Unauthenticated),
        (
            format!("Bearer {}", &token[..token.len() - 1]),
            Code::Unauthenticated,
        ),
        (format!("Bearer sha256:{hash}"), Code::Unauthenticated),
        (format!("Basic {token}"), Code::Unauthenticated),
        (token.clone(), Code::Unauthenticated),
        ("Bearer".to_owned(), Code::Unauthenticated),
    ];
    let mut client = AdminServiceClient::new(secured.channel(None));
    for (header, code) in cases {
        let answer = client
            .get_status(authorized(&header, GetStatusRequest::default()))
            .await;
        assert!(!format!("{answer:?}").contains(&token[9..40]));
        assert_eq!(code_of(answer), code, "{header}");
    }
    let log = secured.server.log();
    assert!(
        log.contains("a call was denied") && !log.contains(&token[9..40]),
        "{log}"
    );
}

#[tokio::test]
async fn a_change_by_hand_needs_a_second_operator() {
    let secured = Secured::start();
    let channel = secured.channel(None);
    let load = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: market::assets(),
        ..Default::default()
    };
    ReferenceDataServiceClient::new(channel.clone())
        .apply_reference_data(secured.by("orchestrator", load))
        .await
        .unwrap();

    let mut overrides = OverrideServiceClient::new(channel.clone());
    let price = ManualPrice {
        contract: "OIL1".to_owned(),
        price: "101".to_owned(),
        ground: 1,
    };
    for request in [
        market::margin_override("OIL", ["0.2", "0.25", "0.3"]),
        market::proposal("OIL", change::Kind::ManualPrice(price.clone())),
    ] {
        let proposal_id = overrides
            .propose(secured.by("operator", request))
            .await
            .unwrap()
            .into_inner()
            .proposal
            .unwrap()
            .id;
        let approval = || ApproveRequest {
            request_id: new_id(),
            proposal_id,
            dry_run: false,
        };
        assert_eq!(
            code_of(overrides.approve(secured.by("operator", approval())).await),
            Code::PermissionDenied
        );
        let approved = overrides
            .approve(secured.by("operator-2", approval()))
            .await
            .unwrap()
            .into_inner()
            .proposal
            .unwrap();
        assert_eq!(
            (&*approved.proposer, approved.approver()),
            ("operator", "operator-2")
        );
    }

    let price = ManualPrice {
        contract: "OIL2".to_owned(),
        ..price
    };
    let spot = ManualSpot {
        asset: "GAS".to_owned(),
        spot: "10".to_owned(),
    };
    for (manual_prices, manual_spots) in [(vec![price], vec![]), (vec![], vec![spot])] {
        let unapproved = RunSessionRequest {
            manual_prices,
            manual_spots,
            ..market::session(&[("OIL", 100.0)])
        };
        let mut sessions = SessionServiceClient::new(channel.clone());
        let reply = sessions
            .run_session(secured.by("orchestrator", unapproved))
            .await;
        assert_eq!(code_of(reply), Code::PermissionDenied);
    }
}

#[tokio::test]
async fn a_token_that_expires_ends_its_streams_and_is_told_why() {
    let secured = Secured::start();
    let mut events = EventServiceClient::new(secured.channel(None));
    let request = || secured.by("reader", SubscribeRequest::default());
    let mut stream = events.subscribe(request()).await.unwrap().into_inner();
    assert!(stream.message().await.unwrap().unwrap().snapshot);

    #[expect(clippy::disallowed_methods, reason = "tokens expire by the real clock")]
    let now = jiff::Timestamp::now();
    let after = |seconds| now + jiff::SignedDuration::from_secs(seconds);
    secured.rewrite("access.callers_file", |text| {
        let times = [("reader", after(2)), ("operator", after(86_400))];
        times.iter().fold(text, |text, (name, time)| {
            let line = format!("name = \"{name}\"");
            text.replace(&line, &format!("{line}\ntokens_expire = {time}"))
        })
    });
    let ended = stream.message().await.unwrap_err();
    for refusal in [ended, events.subscribe(request()).await.unwrap_err()] {
        assert_eq!(refusal.code(), Code::Unauthenticated);
        assert_eq!(
            refusal.message(),
            format!("the token expired at {}", after(2))
        );
    }
    let operator = Some(secured.tokens["operator"].as_str());
    assert_eq!(secured.read(None, operator).await, Code::Ok);
    crate::eventually("the operator counts as expiring", async || {
        secured.metrics().contains("clearing_callers_expiring 1")
    })
    .await;
}

#[tokio::test]
async fn revoking_a_token_ends_its_streams_and_no_others() {
    let secured = Secured::start();
    let channel = secured.channel(None);
    let subscribe = async |caller| {
        let request = secured.by(caller, SubscribeRequest::default());
        let mut events = EventServiceClient::new(channel.clone())
            .subscribe(request)
            .await
            .unwrap()
            .into_inner();
        assert!(events.message().await.unwrap().unwrap().snapshot);
        events
    };
    let (mut revoked, mut kept) = (subscribe("reader").await, subscribe("operator").await);
    let batches = secured.by("trading-system", tokio_stream::pending::<FeedRequest>());
    let mut feed = MarketDataServiceClient::new(channel.clone())
        .feed(batches)
        .await
        .unwrap()
        .into_inner();
    feed.message().await.unwrap();

    let newcomer = secured.add_caller("newcomer", "reader");
    secured.remove_caller("reader");
    secured.remove_caller("trading-system");
    assert_eq!(code_of(revoked.message().await), Code::Unauthenticated);
    assert_eq!(code_of(feed.message().await), Code::Unauthenticated);
    assert_eq!(
        secured.read(None, Some(&secured.tokens["reader"])).await,
        Code::Unauthenticated
    );
    assert_eq!(secured.read(None, Some(&newcomer)).await, Code::Ok);

    let load = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: market::assets(),
        ..Default::default()
    };
    ReferenceDataServiceClient::new(channel)
        .apply_reference_data(secured.by("operator", load))
        .await
        .unwrap();
    assert_eq!(kept.message().await.unwrap().unwrap().sequence, 1);
}

#[tokio::test]
async fn a_broken_callers_file_leaves_the_last_good_one_in_force() {
    let secured = Secured::start();
    let is_stale = || metric(&secured.metrics(), "clearing_credentials_stale") == Some(1.0);
    let token = &secured.tokens["reader"];
    let pasted = format!(
        "\n[[callers]]\nname = \"late\"\nroles = [\"reader\"]\ntoken_hashes = \"{token}\"\n"
    );
    secured.rewrite("access.callers_file", |text| text + &pasted);
    eventually("the file was refused", async || {
        is_stale() && secured.server.log().contains("last good version")
    })
    .await;
    assert_eq!(secured.read(None, Some(token)).await, Code::Ok);
    assert!(!secured.server.log().contains(token));

    secured.remove_caller("late");
    eventually("the mended file was taken", async || !is_stale()).await;
}

#[test]
fn the_token_command_refuses_a_name_that_would_confuse_the_audit_trail() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("callers.toml");
    let add = |name| {
        Command::new(CLEARING)
            .args(["token", name, "--role", "operator,reader", "--callers-file"])
            .arg(&file)
            .output()
            .unwrap()
    };
    assert!(add("operator-1").status.success());
    let before = std::fs::read_to_string(&file).unwrap();
    for (name, rule) in [
        ("Operator-1", "is given twice"),
        ("engine", "meaning of its own"),
        ("anonymous", "meaning of its own"),
        ("a\"b", "ASCII letters"),
        ("", "ASCII letters"),
    ] {
        let output = add(name);
        assert_eq!(
            (output.status.code(), &*output.stdout),
            (Some(3), &[][..]),
            "{name}"
        );
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(rule),
            "{output:?}"
        );
    }
    assert_eq!(std::fs::read_to_string(&file).unwrap(), before);
}
