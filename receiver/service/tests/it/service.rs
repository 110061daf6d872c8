//! A running `headwater serve`, and what the tests do with it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::Duration;

use headwater_client::{Client, Code, Error, Subscription, v1};
use headwater_iq::Datatype;
use headwater_sim::{Capture, Scenario, Step};

use super::*;

pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Service {
    pub child: Child,
    pub address: String,
    /// Where the live feeds listen.
    pub feed_addresses: Vec<String>,
    /// Empty without `--http`.
    pub http_address: String,
}

impl Service {
    pub fn start(flags: &[&str]) -> Self {
        Self::spawn(headwater(&[&["serve", "--listen=127.0.0.1:0", "--backend=cpu"], flags].concat()))
    }

    pub fn spawn(mut command: Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        let mut feed_addresses = Vec::new();
        let mut http_address = String::new();
        let address = loop {
            let line = lines.next().expect("the service ended").unwrap();
            eprintln!("{line}");
            if let Some((_, address)) = line.split_once("://") {
                match line.contains("the page") {
                    true => address.clone_into(&mut http_address),
                    false => feed_addresses.push(address.to_owned()),
                }
            } else if let Some(address) = line.strip_prefix("listening on ") {
                break address.to_owned();
            }
        };
        std::thread::spawn(|| lines.map_while(Result::ok).for_each(|line| eprintln!("{line}")));
        Self { child, address, feed_addresses, http_address }
    }

    pub fn recording(name: &str, flags: &[&str]) -> Self {
        let (feed, plan) = (reference(name, "sigmf-meta"), reference(name, "plan.pcap"));
        Self::start(&[&["--feed", &feed, "--plan", &plan], flags].concat())
    }

    /// A service for a scenario's samples, which is told neither their time nor their plan.
    pub fn live(feed: &str, scenario: &Scenario, flags: &[&str]) -> Self {
        let told = [
            format!("--feed={feed}"),
            format!("--sample-rate={}", scenario.feed.sample_rate_hz),
            format!("--frequency={}", scenario.feed.centre_hz),
            format!("--format={}", Datatype::from(scenario.feed.format).to_string().trim_end_matches("_le")),
        ];
        Self::start(&[&told.each_ref().map(String::as_str), flags].concat())
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.address).await.unwrap()
    }

    /// Writes to a `tcp-listen` feed, and hangs up.
    pub fn send(&self, bytes: &[u8]) {
        TcpStream::connect(&self.feed_addresses[0]).unwrap().write_all(bytes).unwrap();
    }

    /// Sends SIGTERM, and checks that the service exits with 0 within 10 s.
    pub async fn terminate(&mut self) {
        run(Command::new("sh").args(["-c", &format!("kill -TERM {}", self.child.id())]), 0);
        for _ in 0..1000 {
            if let Some(status) = self.child.try_wait().unwrap() {
                return assert_eq!(status.code(), Some(0));
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        panic!("the service is still running");
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

/// One 64QAM channel of 16-bit samples at 10.24 MS/s, so that a sample is a count. The timestamp wraps.
pub fn simulation(duration_s: f64) -> (Scenario, Capture) {
    seeded_simulation(duration_s, 1)
}

pub fn seeded_simulation(duration_s: f64, seed: u64) -> (Scenario, Capture) {
    let mut scenario = Scenario { duration_s, ..Scenario::named("qam64-atdma").unwrap() };
    // Whether a frame survives a collision is open, and these tests count frames.
    scenario.traffic.steps.retain(|step| *step != Step::Requests);
    assert_eq!((scenario.feed.sample_rate_hz, scenario.feed.format.bytes_per_sample()), (10.24e6, 4));
    let capture = Capture::new(&scenario, seed).unwrap();
    (scenario, capture)
}

pub fn ucd_frame(frame: &[u8]) -> v1::ChannelConfig {
    v1::ChannelConfig { form: Some(v1::channel_config::Form::UcdFrame(frame.to_vec())) }
}

pub fn map_frames(frames: &[Vec<u8>]) -> v1::ScheduleRequest {
    let maps = frames.iter().map(|frame| v1::Allocation { form: Some(v1::allocation::Form::MapFrame(frame.clone())) });
    v1::ScheduleRequest { maps: maps.collect(), ..Default::default() }
}

pub async fn schedule(client: &Client, request: v1::ScheduleRequest) -> v1::ScheduleResponse {
    let (sender, mut responses) = client.schedule().await.unwrap();
    sender.send(request).await.unwrap();
    responses.message().await.unwrap().unwrap()
}

/// Gives the service a simulation's UCD and MAPs.
pub async fn give_plan(client: &Client, capture: &Capture) {
    let channels = vec![ucd_frame(&capture.plan[0])];
    client.configure(v1::ConfigureRequest { channels, ..Default::default() }).await.unwrap();
    assert_eq!(schedule(client, map_frames(&capture.plan[1..])).await.problems, []);
}

pub async fn status(client: &Client) -> v1::PortStatus {
    client.status("").await.unwrap().ports.remove(0)
}

/// Waits until the feed has come to this sample.
pub async fn fed_until(client: &Client, sample: usize) -> v1::PortStatus {
    until(client, |status| {
        status.feed.as_ref().and_then(|feed| feed.time).is_some_and(|time| time.sample >= sample as i64)
    })
    .await
}

pub async fn until(client: &Client, reached: impl Fn(&v1::PortStatus) -> bool) -> v1::PortStatus {
    let waiting = async {
        loop {
            let status = status(client).await;
            if reached(&status) {
                return status;
            }
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(PATIENCE, waiting).await.unwrap()
}

/// The reports until the stream ends, and how it ended.
pub async fn drain(subscription: Subscription) -> (Vec<v1::Report>, Code) {
    let (mut subscription, mut reports) = (subscription.retry_for(Duration::ZERO), Vec::new());
    loop {
        match tokio::time::timeout(PATIENCE, subscription.next()).await.unwrap() {
            Ok(Some(batch)) => reports.extend(batch.reports),
            Ok(None) => return (reports, Code::Ok),
            Err(error) => return (reports, refusal::<()>(Err(error)).0),
        }
    }
}

pub fn refusal<T>(outcome: Result<T, Error>) -> (Code, String) {
    match outcome {
        Err(Error::Rpc(status)) => (status.code(), status.message().to_owned()),
        Err(other) => panic!("{other}"),
        Ok(_) => (Code::Ok, String::new()),
    }
}

/// In hexadecimal, and sorted.
pub fn frames_of<'a>(reports: impl IntoIterator<Item = &'a v1::Report>) -> Vec<String> {
    let frames = reports.into_iter().flat_map(|report| &report.frames);
    let mut frames = Vec::from_iter(frames.map(|frame| const_hex::encode(&frame.data)));
    frames.sort();
    frames
}

pub fn frames_sent(capture: &Capture) -> Vec<String> {
    frames_in(&Vec::from_iter(capture.expected.iter().map(|line| serde_json::to_value(line).unwrap())))
}
