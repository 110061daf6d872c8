use std::io::Write;
use std::net::UdpSocket;

use headwater_client::Code;
use headwater_client::v1::{BurstStatus, ConfigureRequest, SubscribeRequest};
use headwater_sim::Scenario;
use tokio::net::{TcpListener, TcpStream};

use super::service::*;

pub const PACKET_SAMPLES: usize = 2048;

/// A VITA 49 data packet whose time is a count of the master clock, 1000 wraps after the epoch.
pub fn packet(count: u64, samples: &[u8]) -> Vec<u8> {
    let count = count + (1000 << 32);
    let (seconds, picoseconds) = (count / 10_240_000, count % 10_240_000 * 390_625 / 4);
    let header = 0x1060_0000 | (5 + samples.len() as u64 / 4);
    let words = [header, 7, seconds, picoseconds >> 32, picoseconds].map(|word| (word as u32).to_be_bytes());
    words.into_iter().flatten().chain(samples.chunks(2).flat_map(|value| [value[1], value[0]])).collect()
}

#[tokio::test]
async fn a_lost_packet_costs_only_its_own_bursts() {
    let (scenario, capture) = simulation(0.02);
    let victim = capture.expected.iter().skip(30).find(|want| want.iuc == 10 && !want.frames.is_empty()).unwrap();
    let count = victim.minislot.wrapping_mul(scenario.channels[0].ucd.minislot_counts());
    let lost = (count.wrapping_sub(scenario.feed.timestamp) as usize + 100) / PACKET_SAMPLES;
    let mut service = Service::live("udp://127.0.0.1:0", &scenario, &[]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = client.subscribe(Default::default()).await.unwrap();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let payloads = Vec::from_iter(capture.samples.chunks(4 * PACKET_SAMPLES));
    // In bursts that a small socket buffer holds, with each pair of packets the wrong way round.
    for first in (0..payloads.len()).step_by(10) {
        for index in (first..first + 10).map(|index| index ^ 1).filter(|&index| index != lost) {
            let count = u64::from(scenario.feed.timestamp) + (index * PACKET_SAMPLES) as u64;
            socket.send_to(&packet(count, payloads[index]), &service.feed_addresses[0]).unwrap();
        }
        fed_until(&client, (first + 9) * PACKET_SAMPLES).await;
    }
    let feed = fed_until(&client, capture.samples.len() / 4).await.feed.unwrap();
    assert_eq!((feed.gaps, feed.missing_samples, feed.discarded_packets), (1, PACKET_SAMPLES as u64, 0));

    let ((), (reports, _)) = tokio::join!(service.terminate(), drain(subscription));
    assert_eq!(reports.len(), capture.expected.len());
    let hit = reports.iter().find(|report| report.minislot == victim.minislot).unwrap();
    assert_eq!(hit.status(), BurstStatus::NoSamples);
    for (index, (got, want)) in reports.iter().zip(&capture.expected).enumerate() {
        let start = |index: usize| reports.get(index).map_or(usize::MAX, |report| report.time.unwrap().sample as usize);
        let touched = start(index) < (lost + 1) * PACKET_SAMPLES + 64 && start(index + 1) + 64 > lost * PACKET_SAMPLES;
        assert!(touched || got.frames.len() == want.frames.len(), "{got:?}");
    }
}

#[tokio::test]
async fn a_sender_whose_clock_steps_back_is_followed() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live("udp://127.0.0.1:0", &scenario, &[]);
    let (client, socket) = (service.client().await, UdpSocket::bind("127.0.0.1:0").unwrap());
    let subscription = client.subscribe(Default::default()).await.unwrap();
    give_plan(&client, &capture).await;
    // The second time, the packets are one turn of the master clock earlier, so the same MAPs fit again.
    for (epoch, first_sample) in [(1 << 32, 0), (0, 1 << 32)] {
        for (index, payload) in capture.samples.chunks(4 * PACKET_SAMPLES).enumerate() {
            let count = epoch + u64::from(scenario.feed.timestamp) + (PACKET_SAMPLES * index) as u64;
            socket.send_to(&packet(count, payload), &service.feed_addresses[0]).unwrap();
            if index % 10 == 9 {
                fed_until(&client, first_sample + PACKET_SAMPLES * index).await;
            }
            if first_sample > 0 && index == 9 {
                schedule(&client, map_frames(&capture.plan[1..])).await;
            }
        }
    }
    let feed = fed_until(&client, (1 << 32) + capture.samples.len() / 4).await.feed.unwrap();
    assert_eq!((feed.restarts, feed.gaps), (1, 0));
    let ((), (reports, _)) = tokio::join!(service.terminate(), drain(subscription));
    let (first, second) = reports.split_at(capture.expected.len());
    assert_eq!([frames_of(first), frames_of(second)], [frames_sent(&capture), frames_sent(&capture)]);
}

#[tokio::test]
async fn an_overloaded_port_sheds_and_catches_up() {
    // No machine runs 48 channels in real time in batches of 20 µs in a debug build.
    let scenario = Scenario { duration_s: 2e-3, ..Scenario::named("48-channels").unwrap() };
    let service = Service::live("tcp-listen://127.0.0.1:0", &scenario, &["--batch=20us", "--threads=1"]);
    let client = service.client().await;
    let channels = scenario.channels.iter().map(|channel| ucd_frame(&channel.ucd.encode())).collect();
    client.configure(ConfigureRequest { channels, ..Default::default() }).await.unwrap();
    let (mut feed, silence) = (std::net::TcpStream::connect(&service.feed_addresses[0]).unwrap(), vec![0; 8 << 20]);
    let mut samples = 0;
    while status(&client).await.feed.unwrap().shed_batches == 0 {
        assert!(samples < 1 << 30, "nothing was shed");
        feed.write_all(&silence).unwrap();
        samples += silence.len() / 4;
    }
    // Only whole batches are shed, so this one will arrive.
    feed.write_all(&silence[..4]).unwrap();
    assert_eq!(fed_until(&client, samples + 1).await.feed.unwrap().gaps, 0);
}

#[tokio::test]
async fn standard_input_ends_the_streams_when_it_ends() {
    let (scenario, capture) = simulation(0.01);
    let mut service = Service::live("-", &scenario, &[&format!("--timestamp={}", scenario.feed.timestamp)]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = client.subscribe(Default::default()).await.unwrap();
    service.child.stdin.take().unwrap().write_all(&capture.samples).unwrap();
    let (reports, end) = drain(subscription).await;
    assert_eq!((frames_of(&reports), end), (frames_sent(&capture), Code::Ok));
    assert_eq!(refusal(client.configure(Default::default()).await).0, Code::FailedPrecondition);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_stalled_subscriber_delays_neither_the_others_nor_the_shutdown() {
    let (scenario, capture) = simulation(0.25);
    let flags = [&*format!("--timestamp={}", scenario.feed.timestamp)];
    let mut service = Service::live("tcp-listen://127.0.0.1:0", &scenario, &flags);
    let (client, stalling) = (service.client().await, service.client().await);
    give_plan(&client, &capture).await;
    // The symbols are more than the connection's window and buffers hold.
    let _stalled = stalling.subscribe(SubscribeRequest { include_symbols: true, ..Default::default() }).await.unwrap();
    let reading = tokio::spawn(drain(client.subscribe(Default::default()).await.unwrap()));
    service.send(&capture.samples);
    fed_until(&client, capture.samples.len() / 4).await;
    service.terminate().await;
    let (reports, end) = reading.await.unwrap();
    assert_eq!((reports.len(), end), (capture.expected.len(), Code::Unavailable));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_client_whose_connection_breaks_gets_every_report_once() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live("-", &scenario, &[&format!("--timestamp={}", scenario.feed.timestamp)]);
    let (client, mut stdin) = (service.client().await, service.child.stdin.take().unwrap());
    give_plan(&client, &capture).await;
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let relay_once = async || {
        let (mut near, mut far) =
            (relay.accept().await.unwrap().0, TcpStream::connect(&service.address).await.unwrap());
        drop(tokio::io::copy_bidirectional(&mut near, &mut far).await);
    };
    let (first, second) = capture.samples.split_at(capture.samples.len() / 2);
    let until_some_reports = async {
        let relayed = headwater_client::Client::connect(&relay.local_addr().unwrap().to_string()).await.unwrap();
        let mut subscription = relayed.subscribe(Default::default()).await.unwrap();
        stdin.write_all(first).unwrap();
        subscription.next().await.unwrap();
        (subscription.next().await.unwrap().unwrap().reports, subscription)
    };
    let (mut reports, mut subscription) = tokio::select! {
        got = until_some_reports => got,
        () = relay_once() => panic!("the connection ended too soon"),
    };
    stdin.write_all(second).unwrap();
    drop(stdin);
    let the_rest = async {
        while let Some(batch) = subscription.next().await.unwrap() {
            reports.extend(batch.reports);
        }
    };
    tokio::select! {
        () = the_rest => {}
        () = relay_once() => panic!("the connection ended too soon"),
    }
    assert!(reports.iter().map(|report| report.sequence).eq(0..capture.expected.len() as u64));
}
