//! Ends one leader after another under load, and times each takeover.

use std::time::{Duration, Instant};

use rustix::process::Signal;
use tokio::time::sleep;

use super::cluster::{Cluster, LEASE, signal};
use super::load::Load;

/// The times from a signal to the next leader's first acknowledgement, in rising order.
pub struct Takeovers(pub Vec<Duration>);

impl Takeovers {
    /// Sends the leader `ending`, and restarts it once another has taken over, `rounds` times.
    pub async fn measure(
        cluster: &mut Cluster,
        load: &Load,
        ending: Signal,
        rounds: usize,
    ) -> Self {
        let (mut times, mut random) = (Vec::new(), fastrand::Rng::with_seed(7));
        for _ in 0..rounds {
            cluster.settle().await;
            load.progress(10).await;
            // The lease is renewed five times in its time; the end may come at any point between two renewals.
            sleep((LEASE / 5).mul_f64(random.f64())).await;
            let (leader, since) = (cluster.leader().await, Instant::now());
            signal(&cluster.replicas[leader], ending);
            times.push(load.takeover(leader, since).await);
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
