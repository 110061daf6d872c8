//! The gRPC calls that the tests make, and ways to wait for what they cause.

use std::time::Duration;

use headwater_client::{Client, Code, Error, Subscription, v1};
use headwater_sim::Capture;

use super::service::Service;

/// The longest wait for anything. Only a test that fails waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// A request that adds the channels of these encoded UCDs.
pub fn configure_request(ucds: impl IntoIterator<Item = Vec<u8>>) -> v1::ConfigureRequest {
    let channel = |ucd| v1::ChannelConfig { form: Some(v1::channel_config::Form::UcdFrame(ucd)) };
    v1::ConfigureRequest { channels: ucds.into_iter().map(channel).collect(), ..Default::default() }
}

/// A request that schedules these encoded MAPs.
pub fn schedule_request(maps: &[Vec<u8>]) -> v1::ScheduleRequest {
    let allocation = |map: &Vec<u8>| v1::Allocation { form: Some(v1::allocation::Form::MapFrame(map.clone())) };
    v1::ScheduleRequest { maps: maps.iter().map(allocation).collect(), ..Default::default() }
}

/// The UCD of a simulation of one channel.
pub fn ucd_of(capture: &Capture) -> Vec<u8> {
    capture.plan[0].clone()
}

/// The MAPs of a simulation of one channel.
pub fn maps_of(capture: &Capture) -> &[Vec<u8>] {
    &capture.plan[1..]
}

/// Sends one request on a new Schedule stream, and returns the answer.
pub async fn schedule(client: &Client, request: v1::ScheduleRequest) -> v1::ScheduleResponse {
    let (sender, mut responses) = client.schedule().await.unwrap();
    sender.send(request).await.unwrap();
    responses.message().await.unwrap().unwrap()
}

/// Gives the service the UCD and the MAPs of a simulation of one channel.
pub async fn give_plan(client: &Client, capture: &Capture) {
    client.configure(configure_request([ucd_of(capture)])).await.unwrap();
    assert_eq!(schedule(client, schedule_request(maps_of(capture))).await.problems, []);
}

/// The status of the first port.
pub async fn status(client: &Client) -> v1::PortStatus {
    client.status("").await.unwrap().ports.remove(0)
}

/// Waits until the status of every port meets a condition, and returns that of the first.
pub async fn wait_until(client: &Client, is_met: impl Fn(&v1::PortStatus) -> bool) -> v1::PortStatus {
    let polling = async {
        loop {
            let mut ports = client.status("").await.unwrap().ports;
            if ports.iter().all(&is_met) {
                return ports.remove(0);
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(TIMEOUT, polling).await.unwrap()
}

/// Waits until the feed of every port has come to this sample.
pub async fn wait_for_sample(client: &Client, sample: usize) -> v1::PortStatus {
    let feed_time = |status: &v1::PortStatus| status.feed.as_ref()?.time;
    wait_until(client, |status| feed_time(status).is_some_and(|time| time.sample >= sample as i64)).await
}

/// Subscribes to every report.
pub async fn subscribe(client: &Client) -> Subscription {
    client.subscribe(v1::SubscribeRequest::default()).await.unwrap()
}

/// Reads a subscription to its end. Returns its reports, and the code with which it ended.
pub async fn read_to_end(subscription: Subscription) -> (Vec<v1::Report>, Code) {
    let mut subscription = subscription.retry_for(Duration::ZERO);
    let mut reports = Vec::new();
    loop {
        match tokio::time::timeout(TIMEOUT, subscription.next()).await.unwrap() {
            Ok(Some(batch)) => reports.extend(batch.reports),
            Ok(None) => return (reports, Code::Ok),
            failure => return (reports, code_of(failure)),
        }
    }
}

/// Stops the service, which flushes its ports, and meanwhile reads a subscription to its end.
pub async fn terminate_and_read(service: &mut Service, subscription: Subscription) -> (Vec<v1::Report>, Code) {
    let ((), reports_and_code) = tokio::join!(service.terminate(), read_to_end(subscription));
    reports_and_code
}

/// The gRPC status of a call. A call that did not reach the service fails the test.
pub fn rpc_status<T>(result: Result<T, Error>) -> tonic::Status {
    match result {
        Ok(_) => tonic::Status::ok(""),
        Err(Error::Rpc(status)) => status,
        Err(other) => panic!("{other}"),
    }
}

pub fn code_of<T>(result: Result<T, Error>) -> Code {
    rpc_status(result).code()
}

/// Checks that a call was refused with this code, and with a message that contains `cause`.
#[track_caller]
pub fn assert_refused<T>(result: Result<T, Error>, code: Code, cause: &str) {
    let status = rpc_status(result);
    assert!(status.code() == code && status.message().contains(cause), "{status:?}");
}
