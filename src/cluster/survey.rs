//! What every replica keeps an eye on, whatever its role: its peers' clocks, and the room in etcd.
//!
//! A peer that has gone keeps its last word on this clock, since both count monotonic time. So when a
//! leader dies, the standby that agreed with it outvotes one that did not.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
use tokio::time::sleep;

use super::replica::Replica;
use super::trouble::Trouble;
use crate::runtime::{Role, in_words};
use crate::telemetry::metrics::record_etcd_use;

const SURVEY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, PartialEq, Eq)]
enum Vote {
    /// It has been asked, and has never answered.
    Silent,
    Agrees,
    /// How its clock differs.
    Differs(String),
}

#[derive(Default)]
pub(super) struct Survey {
    votes: RefCell<BTreeMap<String, Vote>>,
    /// Set by leading, or by an operator, until all agree again.
    pub wins_ties: Cell<bool>,
    acceptances: Cell<u64>,
    is_etcd_full: Cell<bool>,
}

impl Survey {
    /// Whether this replica may lead, for all that the survey shows.
    pub fn check(&self) -> Result<(), Trouble> {
        if self.is_etcd_full.get() {
            return Err(Trouble::Full);
        }
        let (mut agreeing, mut differences) = (1, Vec::new());
        for (address, vote) in &*self.votes.borrow() {
            match vote {
                Vote::Silent => {}
                Vote::Agrees => agreeing += 1,
                Vote::Differs(how) => differences.push(format!("{address} {how}")),
            }
        }
        if agreeing + usize::from(self.wins_ties.get()) > differences.len() {
            return Ok(());
        }
        Err(Trouble::Clock(differences.join(", ")))
    }
}

impl Replica {
    pub async fn keep_surveying(&self) -> Infallible {
        loop {
            // The replica's own steps report it if etcd does not answer.
            let _ = self.compare_clocks(|_| true).await;
            self.measure_etcd().await;
            sleep(SURVEY_INTERVAL).await;
        }
    }

    /// Asks the peers that have never been asked, so that none is overlooked in an election.
    pub async fn meet_new_peers(&self) -> Result<(), Trouble> {
        self.compare_clocks(|address| !self.survey.votes.borrow().contains_key(address))
            .await
    }

    async fn compare_clocks(&self, is_asked: impl Fn(&String) -> bool) -> Result<(), Trouble> {
        let (survey, acceptances) = (&self.survey, self.runtime.clock_acceptances());
        if survey.acceptances.replace(acceptances) != acceptances {
            survey.votes.borrow_mut().clear();
            survey.wins_ties.set(true);
        }
        let others = self.shared.other_replicas(&self.address).await?;
        let addresses: Vec<_> = others.into_iter().map(|(address, _)| address).collect();
        let asked = addresses.iter().filter(|address| is_asked(address));
        let answers = join_all(asked.map(async |address| (address, self.ask_clock(address).await)));
        let answers = answers.await;

        let mut votes = survey.votes.borrow_mut();
        votes.retain(|address, _| addresses.contains(address));
        for (address, answer) in answers {
            let vote = votes.entry(address.clone()).or_insert(Vote::Silent);
            if let Some(answer) = answer {
                *vote = answer;
            }
        }
        let all_agree = votes.values().all(|vote| *vote == Vote::Agrees);
        if all_agree && matches!(self.runtime.role(), Role::Standby { leader: Some(_) }) {
            survey.wins_ties.set(false);
        }
        Ok(())
    }

    async fn ask_clock(&self, address: &str) -> Option<Vote> {
        let clock = self.runtime.real_clock();
        let asked = clock.map(|clock| clock.now());
        let theirs: Option<Timestamp> = self.peers.read_clock(address).await?;
        let differs = |how: &str| Some(Vote::Differs(how.to_owned()));
        let (clock, asked, theirs) = match (clock.zip(asked), theirs) {
            (Some((clock, asked)), Some(theirs)) => (clock, asked, theirs),
            (None, None) => return Some(Vote::Agrees),
            (None, Some(_)) => return differs("runs on the real clock"),
            (Some(_), None) => return differs("runs on a simulated clock"),
        };
        // It was read at some time during the call.
        let lead = theirs.duration_since(theirs.max(asked).min(clock.now()));
        if lead.abs() <= clock.tolerance {
            return Some(Vote::Agrees);
        }
        let way = if lead.is_positive() {
            "ahead"
        } else {
            "behind"
        };
        differs(&format!("is {} {way}", in_words(lead)))
    }

    async fn measure_etcd(&self) {
        let status = self.shared.etcd.status().await;
        let mut alarms = status.iter().flat_map(|status| &status.errors);
        let is_full = alarms.any(|alarm| alarm.contains("NOSPACE"));
        self.survey.is_etcd_full.set(is_full);
        match status {
            Ok(status) => {
                let stated = Some(status.db_size_quota).filter(|&bytes| bytes > 0);
                let quota = stated.map_or(self.plan.etcd_quota_bytes as f64, |bytes| bytes as f64);
                record_etcd_use(Some(status.db_size as f64 / quota));
            }
            Err(Trouble::Refused(_)) => record_etcd_use(None),
            Err(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_needs_a_majority_or_a_tie_that_it_may_win() {
        let differs = || Vote::Differs("is 1h ahead".to_owned());
        for (votes, wins_ties, may_lead) in [
            (vec![], false, true),
            (vec![Vote::Silent, Vote::Silent], false, true),
            (vec![Vote::Agrees, differs()], false, true),
            (vec![Vote::Silent, differs()], false, false),
            (vec![Vote::Silent, differs()], true, true),
            (vec![differs(), differs()], true, false),
        ] {
            let survey = Survey::default();
            let addresses = (0..).map(|number| format!("replica-{number}"));
            survey.votes.replace(addresses.zip(votes.clone()).collect());
            survey.wins_ties.set(wins_ties);
            assert_eq!(survey.check().is_ok(), may_lead, "{votes:?} {wins_ties}");
        }
    }
}
