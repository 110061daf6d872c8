//! `decode` on a live feed, on a split recording, and with real times.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::time::Duration;

use pcap_file::pcapng::{Block, PcapNgReader};
use tempfile::TempDir;

use crate::support::*;

/// Runs `decode` on a feed of a simulation, to whose address `send` sends. Once all frames have come, Ctrl-C must end it.
fn sniff(feed: &str, has_maps: bool, send: impl FnOnce(&str, u32, &[u8])) {
    let directory = TempDir::new().unwrap();
    let (scenario, mut capture) = simulation(3e-3);
    let want = simulated_frames(&capture);
    if !has_maps {
        capture.plan.truncate(1);
    }
    let [_, plan] = save_recording(directory.path(), &scenario, &capture);
    let mut command =
        headwater(&["decode", feed, "--plan", &plan, "--backend=cpu", "--jsonl=-", "--sample-rate=10.24M"]);
    command.args(["--format=cs16", &format!("--frequency={}", scenario.feed.centre_hz)]);
    if feed == TCP_FEED {
        command.arg(format!("--timestamp={}", scenario.feed.timestamp));
    }
    let mut service =
        Service::without_addresses(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
    let mut stderr = BufReader::new(service.child.stderr.take().unwrap());
    let mut text = String::new();
    stderr.read_line(&mut text).unwrap();
    // The silence at the end takes the last burst through every filter.
    capture.samples.resize(capture.samples.len() + if has_maps { 4000 } else { 1 << 20 }, 0);
    send(text.split_once("://").unwrap().1.split_once(';').unwrap().0, scenario.feed.timestamp, &capture.samples);

    let mut lines = BufReader::new(service.child.stdout.take().unwrap()).lines();
    let mut reports = Vec::new();
    while json_frames(&reports).len() < want.len() {
        reports.extend(json_lines(&lines.next().unwrap().unwrap()));
    }
    assert_eq!(json_frames(&reports), want);
    run(Command::new("sh").args(["-c", &format!("kill -INT {}", service.child.id())]), SUCCESS);
    stderr.read_to_string(&mut text).unwrap();
    assert_eq!(service.child.wait().unwrap().code(), Some(SUCCESS), "{text}");
    assert!(text.contains("the feed had 0 gaps") && text.contains("ms of signal in"), "{text}");
}

#[test]
fn a_live_feed_is_decoded_until_ctrl_c() {
    for has_maps in [true, false] {
        sniff(TCP_FEED, has_maps, |address, _, samples| {
            TcpStream::connect(address).unwrap().write_all(samples).unwrap()
        });
    }
    sniff(UDP_FEED, true, |address, timestamp, samples| {
        const PACKET_SAMPLES: usize = 1000;
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let counts = (u64::from(timestamp)..).step_by(PACKET_SAMPLES);
        for (count, payload) in counts.zip(samples.chunks(PACKET_SAMPLES * SAMPLE_BYTES)) {
            socket.send_to(&vita_packet(count, payload), address).unwrap();
            std::thread::sleep(Duration::from_millis(2));
        }
    });
}

#[test]
fn serve_says_why_a_plan_with_no_maps_gives_nothing() {
    let directory = TempDir::new().unwrap();
    let (scenario, mut capture) = simulation(1e-3);
    capture.plan.truncate(1);
    let [recording, plan] = save_recording(directory.path(), &scenario, &capture);
    let mut command =
        headwater(&["serve", "--feed", &recording, "--plan", &plan, "--listen=127.0.0.1:0", "--backend=cpu"]);
    let mut service = Service::without_addresses(command.stderr(Stdio::piped()).spawn().unwrap());
    let lines = BufReader::new(service.child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let text = String::from_iter(lines.take_while(|line| !line.starts_with("listening on")));
    assert!(text.contains("has UCDs and no MAPs") && text.contains("headwater decode"), "{text}");
}

#[test]
fn a_split_recording_is_decoded_as_one() {
    let directory = TempDir::new().unwrap();
    let samples = fs::read(reference("qpsk-classic", "sigmf-data")).unwrap();
    let (first, second) = samples.split_at(80_001);
    let parts = [save(directory.path(), "xaa", first), save(directory.path(), "xab", second)];
    let mut command = headwater(&["decode", "--plan", &reference("qpsk-classic", "plan.pcap"), "--jsonl=-"]);
    command.args(parts).args(["--format=cs16", "--sample-rate=5M", "--frequency=24M", "--backend=cpu"]);
    assert_eq!(json_frames(&run(&mut command, SUCCESS).reports()), reference_frames("qpsk-classic"));
}

#[test]
fn frames_carry_the_recordings_real_time() {
    let directory = TempDir::new().unwrap();
    let mut meta: serde_json::Value =
        serde_json::from_reader(File::open(reference("qpsk-classic", "sigmf-meta")).unwrap()).unwrap();
    meta["captures"][0]["core:datetime"] = "2001-09-09T01:46:40.25Z".into();
    save(directory.path(), "a.sigmf-meta", meta.to_string());
    for extension in ["sigmf-data", "plan.pcap"] {
        fs::copy(reference("qpsk-classic", extension), directory.path().join(format!("a.{extension}"))).unwrap();
    }
    let times = |flag: &str| {
        run_in(directory.path(), &format!("decode a --plan a.plan.pcap --pcap out {flag}"), SUCCESS);
        let mut reader = PcapNgReader::new(File::open(directory.path().join("out")).unwrap()).unwrap();
        let mut times = Vec::new();
        while let Some(block) = reader.next_block() {
            if let Block::EnhancedPacket(packet) = block.unwrap().0 {
                times.push(packet.timestamp);
            }
        }
        times
    };
    let relative = times("--backend=cpu");
    assert_eq!(relative.len(), 17);
    for (flag, start_ms) in [("--real-time", 1_000_000_000_250), ("--real-time=1970-01-02T00:00:00Z", 86_400_000)] {
        let want = Vec::from_iter(relative.iter().map(|&time| time + Duration::from_millis(start_ms)));
        assert_eq!(times(&format!("--backend=cpu {flag}")), want);
    }
}
