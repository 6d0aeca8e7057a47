//! The HTTP listener: probes, and signing in.

use crate::secured::Secured;
use crate::support::{Options, Server};
use crate::{eventually, http};

const BROWSER: &str = "Accept: text/html";

fn sign_in(secured: &Secured, caller: &str) -> String {
    let page = secured.fetch(
        None,
        "POST /sign-in",
        &[],
        &format!("token={}", secured.tokens[caller]),
    );
    assert_eq!((page.status, page.header("location")), (303, "/"));
    let (cookie, attributes) = page.header("set-cookie").split_once("; ").unwrap();
    assert!(
        attributes.ends_with("HttpOnly; SameSite=Strict; Secure"),
        "{attributes}"
    );
    format!("Cookie: other=1; {cookie}")
}

#[tokio::test]
async fn only_the_probes_and_the_sign_in_page_are_open() {
    let secured = Secured::start();
    for path in ["/livez", "/readyz", "/leaderz", "/sign-in"] {
        assert_eq!(
            secured.fetch(None, &format!("GET {path}"), &[], "").status,
            200,
            "{path}"
        );
    }
    for request in [
        "GET /",
        "GET /metrics",
        "GET /api/market",
        "POST /metrics",
        "GET /livez/../metrics",
    ] {
        assert_eq!(
            secured.fetch(None, request, &[], "").status,
            401,
            "{request}"
        );
    }
    assert_eq!(
        secured
            .fetch(None, "GET /", &[BROWSER], "")
            .header("location"),
        "/sign-in"
    );
    let auditor = secured.authority.issue(&["auditor.test"]);
    assert_eq!(
        secured
            .fetch(Some(&auditor), "GET /metrics", &[], "")
            .status,
        200
    );
}

#[tokio::test]
async fn a_browser_is_in_from_signing_in_until_signing_out_or_revocation() {
    let secured = Secured::start();
    for form in ["token=<b>wrong</b>", "", "%ff"] {
        let page = secured.fetch(None, "POST /sign-in", &[], form);
        assert_eq!((page.status, page.header("set-cookie")), (401, ""));
        assert!(page.body.contains("does not know that token") && !page.body.contains("wrong"));
    }

    let status = |cookie: &str| secured.fetch(None, "GET /metrics", &[cookie], "").status;
    let (operator, reader) = (sign_in(&secured, "operator"), sign_in(&secured, "reader"));
    assert_eq!((status(&operator), status(&reader)), (200, 200));
    let value = operator.rsplit('=').next();
    assert_eq!(
        secured.read(None, value).await,
        tonic::Code::Unauthenticated,
        "a cookie is no token"
    );

    secured.fetch(None, "POST /sign-out", &[&operator], "");
    assert_eq!((status(&operator), status(&reader)), (401, 200));
    secured.remove_caller("reader");
    eventually("the revoked token's browser was signed out", async || {
        status(&reader) == 401
    })
    .await;
}

#[tokio::test]
async fn an_open_server_answers_only_to_loopback_names() {
    let server = Server::start_with(Options::default().with_http());
    for (host, status) in [
        ("localhost:8080", 200),
        ("127.0.0.1", 200),
        ("[::1]:80", 200),
        ("rebound.test", 403),
        ("localhost.rebound.test", 403),
    ] {
        let page = http::exchange(
            http::connect(&server),
            "GET /metrics",
            &[&format!("Host: {host}")],
            "",
        );
        assert_eq!(page.status, status, "{host}");
    }
}
