//! The room in etcd: who compacts it, and what is said when it runs out.

use std::convert::Infallible;

use tokio::net::TcpListener;
use tokio_stream::wrappers::TcpListenerStream;
use tonic::body::Body;
use tonic::transport::Channel;
use tower::ServiceExt;

use crate::rig::cluster::{Cluster, eventually, says};
use crate::rig::etcd::{Etcd, Flags, private_host};
use crate::rig::load::Load;
use crate::serving::steady;
use crate::support::{Server, http, market};

fn etcd_with(flags: &[&str]) -> Etcd {
    let server = flags.iter().map(|&flag| flag.to_owned()).collect();
    let client = Vec::new();
    Etcd::start_with(private_host(), Flags { server, client })
}

async fn reports(replica: &Server, name: &str, holds: impl Fn(f64) -> bool) {
    let read = async || {
        let page = http::get(replica, "/metrics").body;
        let value = page.lines().find_map(|line| line.strip_prefix(name))?;
        holds(value.trim().parse().unwrap()).then_some(())
    };
    eventually(name, read).await;
}

/// The URL of a relay that refuses what etcd 3.5.28 keeps for root, and passes all else on.
async fn refusing_relay(etcd: &Etcd) -> String {
    let member = Channel::from_shared(etcd.url(0)).unwrap().connect_lazy();
    let relay = tower::service_fn(move |request: ::http::Request<Body>| {
        let (member, path) = (member.clone(), request.uri().path().to_owned());
        async move {
            let answer = if path.ends_with("KV/Compact") || path.contains("Maintenance/") {
                Err(tonic::Status::permission_denied(
                    "etcdserver: permission denied",
                ))
            } else {
                let answer = member.oneshot(request).await;
                answer.map_err(|error| tonic::Status::unavailable(error.to_string()))
            };
            Ok::<_, Infallible>(answer.unwrap_or_else(tonic::Status::into_http))
        }
    });
    let listener = TcpListener::bind((etcd.host, 0)).await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let connections = tokio_stream::StreamExt::map(TcpListenerStream::new(listener), |socket| {
        socket.inspect(|socket| drop(socket.set_nodelay(true)))
    });
    tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(relay, connections));
    url
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn an_etcd_that_compacts_itself_and_lets_no_one_else_serves_as_well() {
    let etcd = etcd_with(&[
        "--auto-compaction-mode=periodic",
        "--auto-compaction-retention=1s",
    ]);
    let urls = vec![refusing_relay(&etcd).await; 2];
    let options = steady().with_http().set("cluster.retained_log_mib", 1);
    let cluster = Cluster::start_on(etcd, &urls, options).await;
    let mut cluster = cluster.with_market().await;
    let load = Load::start(&cluster);
    let leader = cluster.leader().await;
    let has_trimmed_twice = async || {
        load.progress(50).await;
        let log = cluster.replicas[leader].log();
        (log.matches("the log is trimmed").count() >= 2).then_some(log)
    };
    let log = eventually("the log is trimmed twice", has_trimmed_twice).await;
    assert_eq!(log.matches("only root compact").count(), 1, "{log}");
    assert!(!log.contains("etcd refuses"), "{log}");
    reports(
        &cluster.replicas[leader],
        "clearing_etcd_size_unknown",
        |flag| flag == 1.0,
    )
    .await;
    let past = cluster.etcd.try_control(&["get", "--rev=2", "nothing"]);
    assert!(String::from_utf8_lossy(&past.stderr).contains("compacted"));
    cluster.replicas[leader].restart();
    load.progress(20).await;
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_spent_quota_is_foreseen_named_as_the_cause_and_recovered_from() {
    let etcd = etcd_with(&["--quota-backend-bytes=2097152"]);
    let urls = vec![etcd.urls(); 2];
    let options = steady().with_http().set("cluster.etcd_quota_mib", 2);
    let cluster = Cluster::start_on(etcd, &urls, options)
        .await
        .with_market()
        .await;
    let (etcd, before) = (&cluster.etcd, cluster.converge().await);
    let used = "clearing_etcd_used_ratio";
    reports(&cluster.replicas[0], used, |share| {
        share > 0.0 && share < 0.6
    })
    .await;

    let ballast = "x".repeat(100_000);
    while etcd
        .try_control(&["put", "ballast", &ballast])
        .status
        .success()
    {}
    for replica in &cluster.replicas {
        says(replica, "etcd's quota is spent").await;
        reports(replica, used, |share| share > 0.6).await;
        reports(replica, r#"clearing_problem{cause="etcd_quota"}"#, |flag| {
            flag == 1.0
        })
        .await;
    }

    let answer = etcd.control(&["get", "nothing", "--write-out=json"]);
    let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
    etcd.control(&[
        "compact",
        "--physical",
        &answer["header"]["revision"].to_string(),
    ]);
    etcd.control(&["defrag"]);
    etcd.control(&["alarm", "disarm"]);
    cluster.client().apply(vec![market::asset("IRON")]).await;
    assert_eq!(cluster.converge().await, before + 1);
}
