//! The closed loop, as three processes. They must all be built: run `cargo test` on the whole workspace.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use headwater_standards::docsis::Message;

/// Runs `headwater-loop`, which must succeed, and returns what it printed.
fn close_the_loop(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_headwater-loop")).args(arguments).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{stdout}{stderr}");
    stdout
}

/// The number that stands just before `words` in `text`.
fn number_before(text: &str, words: &str) -> u32 {
    let (before, _) = text.split_once(words).unwrap();
    before.split_whitespace().last().unwrap().parse().unwrap()
}

#[test]
fn the_readmes_command_brings_modems_online_and_delivers_every_packet() {
    let text = close_the_loop(&[]);
    assert!(text.contains(" TDMA, the worst of 6 modems") && text.contains("S-CDMA, the worst of 6 modems"), "{text}");
    assert_eq!(number_before(&text, "packets sent"), number_before(&text, "arrived once and in order"));
    for words in ["fragments", "piggybacked requests", "initial ranging bursts retried"] {
        assert!(number_before(&text, words) > 0, "{text}");
    }
}

#[test]
fn two_hundred_modems_come_online_from_cold() {
    let text = close_the_loop(&["--modems=200", "--seed=3"]);
    assert_eq!(text.matches("the worst of 100 modems").count(), 2, "{text}");
    assert!(number_before(&text, "arrived once and in order") >= 800, "{text}");
    let retried_requests = number_before(&text, "requests and");
    assert!(retried_requests > 0, "{text}");
}

#[test]
fn traffic_resumes_after_the_controller_is_killed() {
    for bonded in ["--bonded=0", "--bonded=1"] {
        let text = close_the_loop(&["--restart", "--modems=6", bonded, "--seed=2"]);
        let (_, after) = text.split_once("the controller is gone").unwrap();
        assert!(after.contains("all 6 modems are online and passing traffic"), "{text}");
    }
}

#[test]
fn the_loop_closes_on_the_gpu() {
    let text = close_the_loop(&["--backend=gpu", "--modems=2"]);
    assert!(text.contains("Gpu (") && text.contains("S-CDMA, the worst of 1 "), "{text}");
}

#[test]
fn a_channel_that_the_receiver_refuses_fails_the_run_and_says_why() {
    let output = Command::new(env!("CARGO_BIN_EXE_headwater-loop")).arg("--channel=tdma:40:5.12").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("InvalidArgument: channels[0]"), "{output:?}");
}

#[test]
fn under_load_both_of_two_requests_that_collide_are_granted() {
    let load =
        ["--backend=cpu", "--channel=tdma:18.4:5.12", "--modems=40", "--packet-rate=1600", "--traffic-time=300ms"];
    let text = close_the_loop(&load);
    // About 480 packets arrive in that time, and most of them need a contention request.
    assert!((300..700).contains(&number_before(&text, "contention requests")), "{text}");
    assert!(number_before(&text, "with both granted") > number_before(&text, "with neither"), "{text}");
    // The MAPs are 4 ms ahead of the receiver, and retries add to that.
    let (_, delays) = text.split_once("delay until the grant: ").unwrap();
    let mean_delay_ms: f64 = delays.split_whitespace().next().unwrap().parse().unwrap();
    assert!((4.0..50.0).contains(&mean_delay_ms), "{text}");

    let text = close_the_loop(&[&load[..], &["--ignore-separated-requests"]].concat());
    assert_eq!(number_before(&text, "with both granted"), 0, "{text}");
    assert!(number_before(&text, "with neither") > number_before(&text, "with one"), "{text}");
}

#[test]
fn a_bonded_modem_carries_more_than_any_channel_beside_modems_that_do_not_bond() {
    let text = close_the_loop(&["--backend=cpu", "--bonded=3", "--seed=4"]);
    // Each channel has the three bonded modems, and its share of the nine others.
    assert!(text.contains(" TDMA, the worst of 7 modems") && text.contains("S-CDMA, the worst of 8 modems"), "{text}");
    assert_eq!(number_before(&text, "packets sent"), number_before(&text, "arrived once and in order"));
    let (_, rate) = text.split_once("one bonded modem carried ").unwrap();
    let rate_mbps: f64 = rate.split_whitespace().next().unwrap().parse().unwrap();
    // 64QAM at 5.12 Msym/s, with 32 parity bytes in 255.
    assert!(rate_mbps > 26.87 && text.contains("no one channel could carry 26.86 Mbit/s"), "{text}");
}

#[test]
fn traffic_resumes_after_the_receiver_is_killed_with_no_ranging_from_cold() {
    for flags in [&["--bonded=2"][..], &["--channel=scdma:23.2:2.56", "--modems=1"]] {
        let text = close_the_loop(&[&["--backend=cpu", "--restart-receiver"], flags].concat());
        let (_, after) = text.split_once("the feed goes to a new receiver").unwrap();
        assert!(
            after.contains("modems are online and passing traffic") && !text.contains("controller is gone"),
            "{text}"
        );
        assert!(after.contains("the new receiver heard 0 initial ranging bursts"), "{text}");
    }
}

/// The receiver's feed falls silent, as when a digitizer is unplugged.
#[test]
fn with_a_stall_limit_the_maps_go_on_at_the_pace_of_the_wall_clock() {
    let start = |name: &str, arguments: &[&str]| {
        let program = Path::new(env!("CARGO_BIN_EXE_headwater-loop")).with_file_name(name);
        KilledOnDrop(
            Command::new(program).args(arguments).env_remove("RUST_LOG").stderr(Stdio::piped()).spawn().unwrap(),
        )
    };
    let feed_flags = ["--feed=tcp-listen://127.0.0.1:0", "--format=cs16", "--sample-rate=10.24M", "--frequency=20M"];
    let mut receiver =
        start("headwater", &[&["serve", "--backend=cpu", "--listen=127.0.0.1:0"], &feed_flags[..]].concat());
    let mut log = BufReader::new(receiver.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let [feed_address, api_address] = ["tcp-listen://", "listening on "]
        .map(|marker| log.find_map(|line| Some(line.split_once(marker)?.1.to_owned())).unwrap());
    let mut feed = TcpStream::connect(feed_address).unwrap();
    feed.write_all(&[0; 40_960]).unwrap();

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let downstream_address = listener.local_addr().unwrap().to_string();
    let flags = [
        "--receiver",
        &api_address,
        "--downstream",
        &downstream_address,
        "--channel=tdma:18.4:5.12",
        "--stall-limit-ms=300",
    ];
    let started_at = Instant::now();
    let _controller = start("headwater-controller", &flags);
    let (mut downstream, _) = listener.accept().unwrap();
    downstream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    // There are 80,000 minislots in a second, and the MAPs lead by up to 10 ms.
    let mut mapped_s = 0.0;
    while mapped_s < 0.6 {
        let mut frame = vec![0; 6];
        downstream.read_exact(&mut frame).unwrap();
        frame.resize(6 + usize::from(u16::from_be_bytes([frame[2], frame[3]])), 0);
        downstream.read_exact(&mut frame[6..]).unwrap();
        if let Message::Map(map) = Message::parse(&frame).unwrap() {
            mapped_s = f64::from(map.start_minislot) / 80e3;
            assert!(mapped_s < started_at.elapsed().as_secs_f64() + 0.02);
        }
    }
}

struct KilledOnDrop(Child);

impl Drop for KilledOnDrop {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}
