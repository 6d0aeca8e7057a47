//! A trading system's subscriber: prints every corridor and halt, and resumes with no gap when its stream breaks.
//!
//! `cargo run --example follow_bounds -- ADDRESS [LAST_SEQUENCE]`

use std::error::Error;
use std::time::Duration;

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::event_service_client::EventServiceClient;
use clearing_engine::proto::v1::{Event, EventKind, SubscribeRequest};
use tonic::transport::Channel;
use tonic::{Code, Status};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let address = arguments
        .next()
        .ok_or("give the server's address, such as 127.0.0.1:50051")?;
    let last_wanted = arguments.next().map_or(Ok(u64::MAX), |text| text.parse())?;
    let mut client = EventServiceClient::new(
        Channel::from_shared(format!("http://{address}"))?
            .connect()
            .await?,
    );

    let mut applied = None;
    while let Err(status) = follow(&mut client, &mut applied, last_wanted).await {
        match status.code() {
            // The journal no longer reaches back that far: start again from a snapshot.
            Code::OutOfRange => applied = None,
            Code::Unavailable | Code::ResourceExhausted | Code::Unknown => {
                eprintln!("resuming: {}", status.message())
            }
            _ => return Err(status.into()),
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Ok(())
}

/// Follows one stream, keeping in `applied` the sequence number to resume after.
async fn follow(
    client: &mut EventServiceClient<Channel>,
    applied: &mut Option<u64>,
    last_wanted: u64,
) -> Result<(), Status> {
    let kinds = [EventKind::Bounds, EventKind::Halt, EventKind::Resumption];
    let request = SubscribeRequest {
        after_sequence: *applied,
        kinds: kinds.map(i32::from).to_vec(),
        ..Default::default()
    };
    let mut stream = client.subscribe(request).await?.into_inner();

    let mut record = Vec::new();
    while applied.is_none_or(|sequence| sequence < last_wanted) {
        let part = stream
            .message()
            .await?
            .ok_or_else(|| Status::unavailable("the stream ended"))?;
        record.extend(part.events);
        if part.complete {
            record
                .drain(..)
                .for_each(|event| show(part.sequence, event));
            *applied = Some(part.sequence);
        }
    }
    Ok(())
}

fn show(sequence: u64, Event { asset, body, .. }: Event) {
    match body {
        Some(Body::Bounds(bounds)) => {
            for entry in bounds.contracts {
                let corridor = entry.corridor.unwrap_or_default();
                println!(
                    "{sequence}: {} may trade from {} to {}",
                    entry.contract, corridor.lower, corridor.upper
                );
            }
        }
        Some(Body::Halt(halt)) => println!(
            "{sequence}: {asset} halts until {}",
            halt.resume_time.unwrap_or_default()
        ),
        Some(Body::Resumption(_)) => println!("{sequence}: {asset} resumes"),
        _ => {}
    }
}
