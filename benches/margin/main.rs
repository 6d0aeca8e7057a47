//! Margin on 200 assets and 600 series of 54 strikes: the library, and then a server.

#![allow(clippy::unwrap_used)]

mod library;
#[path = "../../tests/margin/made_up.rs"]
mod made_up;
#[path = "../measure/mod.rs"]
mod measure;
mod server;
#[path = "../../tests/support/mod.rs"]
mod support;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let (assets, portfolios) = if measure::is_quick() {
        (20, 50_000)
    } else {
        (200, 1_000_000)
    };
    let rig = library::Rig::new(assets);
    if std::env::args().any(|argument| argument == library::WORKER_FLAG) {
        return rig.work(portfolios / 2);
    }
    rig.against_direct(portfolios);
    rig.two_threads(portfolios / 2);
    server::run(assets, portfolios).await;
}
