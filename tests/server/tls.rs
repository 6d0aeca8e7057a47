//! TLS, and callers who are known by their certificates.

use clearing_engine::proto::v1::bounds_service_client::BoundsServiceClient;
use clearing_engine::proto::v1::{Direction, GetStatusRequest};
use tonic::Code;

use crate::eventually;
use crate::pki::Authority;
use crate::secured::{Secured, code_of};
use crate::support::{Options, market};

/// A failed handshake has no status of its own.
fn is_cut_off(code: Code) -> bool {
    ![Code::Ok, Code::Unauthenticated, Code::PermissionDenied].contains(&code)
}

#[tokio::test]
async fn a_certificate_names_one_caller() {
    let secured = Secured::start();
    let cases: [(&[&str], _); 5] = [
        (&["gateway.test"], Code::Ok),
        (&["other.test", "spiffe://clearing.test/gateway"], Code::Ok),
        (&["stranger.test"], Code::Unauthenticated),
        (&["*.clearing.test"], Code::Unauthenticated),
        (&["gateway.test", "auditor.test"], Code::Unauthenticated),
    ];
    for (names, code) in cases {
        assert_eq!(
            secured
                .read(Some(&secured.authority.issue(names)), None)
                .await,
            code,
            "{names:?}"
        );
    }

    let auditor = secured.authority.issue(&["auditor.test"]);
    let refusal = BoundsServiceClient::new(secured.channel(Some(&auditor)))
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap_err();
    assert_eq!(
        refusal.message(),
        "auditor may not do this: it needs the role trading-system or orchestrator or operator"
    );
    assert_eq!(
        secured.read(Some(&auditor), Some("a wrong token")).await,
        Code::Unauthenticated
    );
}

#[tokio::test]
async fn foreign_and_expired_certificates_and_plain_text_are_cut_off() {
    let secured = Secured::start();
    for identity in [
        Authority::new().issue(&["gateway.test"]),
        secured.authority.issue_until(&["gateway.test"], 2001),
    ] {
        assert!(is_cut_off(secured.read(Some(&identity), None).await));
    }
    let plain = secured
        .server
        .admin()
        .get_status(secured.by("reader", GetStatusRequest::default()))
        .await;
    assert!(is_cut_off(code_of(plain)));
}

#[tokio::test]
async fn a_required_certificate_is_required_of_all_but_the_probes() {
    let secured =
        Secured::start_with(Options::default().set("tls.require_client_certificate", true));
    let (token, identity) = (
        &secured.tokens["reader"],
        secured.authority.issue(&["desk.test"]),
    );
    assert!(is_cut_off(secured.read(None, Some(token)).await));
    assert_eq!(secured.read(Some(&identity), Some(token)).await, Code::Ok);

    let header = format!("Authorization: Bearer {token}");
    assert_eq!(
        secured.fetch(None, "GET /metrics", &[&header], "").status,
        403
    );
    assert_eq!(secured.fetch(None, "GET /sign-in", &[], "").status, 403);
    assert_eq!(
        secured
            .fetch(Some(&identity), "GET /metrics", &[&header], "")
            .status,
        200
    );
    assert_eq!(secured.fetch(None, "GET /readyz", &[], "").status, 200);
}

#[tokio::test]
async fn certificates_are_replaced_without_a_restart() {
    let mut secured = Secured::start();
    let (token, successor) = (secured.tokens["reader"].clone(), Authority::new());
    let (issued, old_gateway) = (
        successor.issue(&["localhost"]),
        secured.authority.issue(&["gateway.test"]),
    );

    secured.rewrite("tls.certificate_file", |_| issued.certificate);
    eventually("a certificate without its key was refused", async || {
        secured.server.log().contains("must be the key of")
    })
    .await;
    assert_eq!(secured.read(None, Some(&token)).await, Code::Ok);

    secured.rewrite("tls.client_ca_file", |_| successor.pem());
    secured.rewrite("tls.key_file", |_| issued.key);
    secured.authority = successor;
    let gateway = secured.authority.issue(&["gateway.test"]);
    eventually("the new authority was in force", async || {
        secured.read(Some(&gateway), None).await == Code::Ok
    })
    .await;
    assert!(is_cut_off(secured.read(Some(&old_gateway), None).await));
    assert_eq!(secured.fetch(None, "GET /livez", &[], "").status, 200);
}
