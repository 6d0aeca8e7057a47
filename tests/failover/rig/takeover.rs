//! Ends one leader after another under load, and times each takeover.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::cluster::{Cluster, LEASE};
use super::load::Load;
use crate::support::Server;

/// The times from a fault to the next leader's first acknowledgement, in rising order.
pub struct Takeovers(pub Vec<Duration>);

impl Takeovers {
    /// Does `harm` to the leader, and restarts it once another has taken over, `rounds` times.
    pub async fn measure(
        cluster: &mut Cluster,
        load: &Load,
        harm: impl Fn(&Server),
        rounds: usize,
    ) -> Self {
        let (mut times, mut random) = (Vec::new(), fastrand::Rng::with_seed(7));
        for _ in 0..rounds {
            cluster.settle().await;
            load.progress(10).await;
            // The lease is renewed five times in its time; the end may come at any point between two renewals.
            sleep((LEASE / 5).mul_f64(random.f64())).await;
            let (leader, since) = (cluster.leader().await, Instant::now());
            harm(&cluster.replicas[leader]);
            times.push(load.takeover(leader, since).await);
            cluster.replicas[leader].kill();
            cluster.replicas[leader].hang_disk(false);
            cluster.replicas[leader].restart();
        }
        times.sort();
        Self(times)
    }

    pub fn longest(&self) -> Duration {
        self.0.last().copied().unwrap_or_default()
    }
}

impl std::fmt::Display for Takeovers {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [least, median, most] =
            [self.0[0], self.0[self.0.len() / 2], self.longest()].map(|time| time.as_secs_f64());
        write!(
            out,
            "{} times: least {least:.3} s, median {median:.3} s, most {most:.3} s",
            self.0.len()
        )
    }
}
