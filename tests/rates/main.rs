//! The rouble rates: the library's laws, the commands on files, and what a server publishes by itself.

#![allow(clippy::unwrap_used)]

mod calculations;
mod commands;
mod fixings;
mod inputs;
mod library;
mod probabilities;
mod restarts;
#[path = "../support/mod.rs"]
mod support;

use std::process::Command;

use clearing_engine::proto::v1::{UpdateRateReferenceDataRequest, UpdateRateReferenceDataResponse};
use tonic::{Code, Status};

use support::{CLEARING, Server, new_id};

/// Runs `clearing` among the example files. Gives what it printed, or its exit code and complaint.
fn clearing<'a>(arguments: impl IntoIterator<Item = &'a str>) -> Result<String, (i32, String)> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/rates");
    let output = Command::new(CLEARING)
        .args(arguments)
        .current_dir(folder)
        .output()
        .unwrap();
    match output.status.code().unwrap() {
        0 => Ok(String::from_utf8(output.stdout).unwrap()),
        code => Err((code, String::from_utf8(output.stderr).unwrap())),
    }
}

/// Runs `clearing rates` with these words.
fn rates(line: &str) -> Result<String, (i32, String)> {
    clearing(["rates"].into_iter().chain(line.split_whitespace()))
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(reply: Result<T, Status>, code: Code, text: &str) {
    let status = reply.unwrap_err();
    assert!(
        status.code() == code && status.message().contains(text),
        "{status:?}"
    );
}

impl Server {
    async fn update_rates(
        &self,
        request: UpdateRateReferenceDataRequest,
    ) -> Result<UpdateRateReferenceDataResponse, Status> {
        let request = UpdateRateReferenceDataRequest {
            request_id: new_id(),
            ..request
        };
        self.rates()
            .update_rate_reference_data(request)
            .await
            .map(tonic::Response::into_inner)
    }

    /// Runs `clearing rates` against this server.
    fn run_rates(&self, line: &str) -> Result<String, (i32, String)> {
        rates(&format!("{line} --server {}", self.address))
    }
}
