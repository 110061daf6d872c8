//! Starts and stops `headwater serve`.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use headwater_client::Client;
use headwater_iq::Datatype;
use headwater_sim::Scenario;

use super::captures::reference;
use super::program::{SUCCESS, headwater, run};

// Feeds that listen on a free port.
pub const TCP_FEED: &str = "tcp-listen://127.0.0.1:0";
pub const UDP_FEED: &str = "udp://127.0.0.1:0";

/// A running service. It is killed when it is dropped.
pub struct Service {
    pub child: Child,
    /// Where it answers gRPC.
    pub address: String,
    /// Where its live feeds listen.
    pub feed_addresses: Vec<String>,
    /// Where it answers HTTP. This is empty without `--http`.
    pub http_address: String,
}

impl Service {
    /// Starts it on the CPU backend and on a free port.
    pub fn start(flags: &[&str]) -> Self {
        Self::spawn(headwater(&[&["serve", "--listen=127.0.0.1:0", "--backend=cpu"], flags].concat()))
    }

    /// Runs any `serve` command, and reads its addresses from its log. The log is copied to the test's own.
    pub fn spawn(mut command: Command) -> Self {
        let mut service =
            Self::without_addresses(command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        let mut log = BufReader::new(service.child.stderr.take().unwrap()).lines();
        while service.address.is_empty() {
            let line = log.next().expect("the service ended").unwrap();
            eprintln!("{line}");
            if let Some((_scheme, address)) = line.split_once("://") {
                if line.contains("the page") {
                    service.http_address = address.to_owned();
                } else {
                    service.feed_addresses.push(address.to_owned());
                }
            } else if let Some(address) = line.strip_prefix("listening on ") {
                service.address = address.to_owned();
            }
        }
        std::thread::spawn(|| {
            for line in log.map_while(Result::ok) {
                eprintln!("{line}");
            }
        });
        service
    }

    /// For a test that reads the log itself.
    pub fn without_addresses(child: Child) -> Self {
        Self { child, address: String::new(), feed_addresses: Vec::new(), http_address: String::new() }
    }

    /// Serves a reference capture, with its plan.
    pub fn recording(name: &str, flags: &[&str]) -> Self {
        let feed = reference(name, "sigmf-meta");
        let plan = reference(name, "plan.pcap");
        Self::start(&[&["--feed", &feed, "--plan", &plan], flags].concat())
    }

    /// Serves a live feed in a scenario's format. The service is told neither the feed's timestamp nor its plan.
    pub fn live(feed: &str, scenario: &Scenario, flags: &[&str]) -> Self {
        let feed_flags = [
            format!("--feed={feed}"),
            format!("--sample-rate={}", scenario.feed.sample_rate_hz),
            format!("--frequency={}", scenario.feed.centre_hz),
            format!("--format={}", Datatype::from(scenario.feed.format).to_string().trim_end_matches("_le")),
        ];
        Self::start(&[&feed_flags.each_ref().map(String::as_str), flags].concat())
    }

    /// Serves a live feed in a scenario's format, and with its timestamp.
    pub fn live_with_timestamp(feed: &str, scenario: &Scenario, flags: &[&str]) -> Self {
        let timestamp = format!("--timestamp={}", scenario.feed.timestamp);
        Self::live(feed, scenario, &[&[&*timestamp], flags].concat())
    }

    pub async fn client(&self) -> Client {
        Client::connect(&self.address).await.unwrap()
    }

    /// A connection for the gRPC services that Headwater's client does not cover.
    pub fn grpc_channel(&self) -> tonic::transport::Channel {
        tonic::transport::Endpoint::new(format!("http://{}", self.address)).unwrap().connect_lazy()
    }

    /// Writes samples to a [`TCP_FEED`], and hangs up.
    pub fn send(&self, samples: &[u8]) {
        TcpStream::connect(&self.feed_addresses[0]).unwrap().write_all(samples).unwrap();
    }

    /// Writes samples to standard input, and closes it, which ends that feed.
    pub fn send_all_to_stdin(&mut self, samples: &[u8]) {
        self.child.stdin.take().unwrap().write_all(samples).unwrap();
    }

    /// Sends SIGTERM, and checks that the service exits with success within 10 s.
    pub async fn terminate(&mut self) {
        run(Command::new("sh").args(["-c", &format!("kill -TERM {}", self.child.id())]), SUCCESS);
        for _ in 0..1000 {
            if let Some(status) = self.child.try_wait().unwrap() {
                assert_eq!(status.code(), Some(SUCCESS));
                return;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        panic!("the service is still running");
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            _ = self.child.wait();
        }
    }
}

/// The table of a `--config` file for a port that serves a reference capture under that capture's name.
pub fn recording_port_table(name: &str) -> String {
    let feed = reference(name, "sigmf-meta");
    let plan = reference(name, "plan.pcap");
    format!("[[port]]\nname = '{name}'\nfeed = '{feed}'\nplan = '{plan}'\n")
}
