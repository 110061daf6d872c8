//! Live feeds over UDP, TCP_FEED and standard input, and subscribers that cannot keep up with them.

mod senders;

use std::io::Write;
use std::net::UdpSocket;

use headwater_client::v1::{BurstStatus, SubscribeRequest};
use headwater_client::{Client, Code};
use headwater_engine::docsis::{Iuc, Sid};
use headwater_sim::Scenario;
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

#[tokio::test]
async fn a_lost_packet_costs_only_its_own_bursts() {
    /// The filters smear a gap's edges over fewer samples than this.
    const SMEAR_SAMPLES: usize = 64;

    // The packet that is lost lies under the start of a long data burst.
    let (scenario, capture) = simulation(0.02);
    let mut later_bursts = capture.expected.iter().skip(30).filter(|want| !want.frames.is_empty());
    let lost_burst = later_bursts.find(|want| want.iuc == Iuc::ADVANCED_LONG_DATA.get()).unwrap();
    let start_count = lost_burst.minislot.wrapping_mul(scenario.channels[0].ucd.minislot_counts());
    let lost_packet = (start_count.wrapping_sub(scenario.feed.timestamp) as usize + 100) / PACKET_SAMPLES;

    let mut service = Service::live(UDP_FEED, &scenario, &[]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = subscribe(&client).await;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let payloads = Vec::from_iter(capture.samples.chunks(PAYLOAD_BYTES));
    for first in (0..payloads.len()).step_by(PACKETS_AT_ONCE) {
        // Flipping the lowest bit of the index sends each pair of packets the wrong way round.
        for index in (first..first + PACKETS_AT_ONCE).map(|index| index ^ 1).filter(|&index| index != lost_packet) {
            let count = u64::from(scenario.feed.timestamp) + (index * PACKET_SAMPLES) as u64;
            socket.send_to(&vita_packet(count, payloads[index]), &service.feed_addresses[0]).unwrap();
        }
        wait_for_sample(&client, (first + PACKETS_AT_ONCE - 1) * PACKET_SAMPLES).await;
    }
    let feed = wait_for_sample(&client, sample_count(&capture)).await.feed.unwrap();
    assert_eq!((feed.gaps, feed.missing_samples, feed.discarded_packets), (1, PACKET_SAMPLES as u64, 0));

    let (reports, _) = terminate_and_read(&mut service, subscription).await;
    assert_eq!(reports.len(), capture.expected.len());
    let lost_report = reports.iter().find(|report| report.minislot == lost_burst.minislot).unwrap();
    assert_eq!(lost_report.status(), BurstStatus::NoSamples);
    let spoiled = lost_packet * PACKET_SAMPLES - SMEAR_SAMPLES..(lost_packet + 1) * PACKET_SAMPLES + SMEAR_SAMPLES;
    let start_of = |index: usize| reports.get(index).map_or(usize::MAX, |report| report.time.unwrap().sample as usize);
    for (index, (got, want)) in reports.iter().zip(&capture.expected).enumerate() {
        let is_near_gap = start_of(index) < spoiled.end && start_of(index + 1) > spoiled.start;
        assert!(is_near_gap || got.frames.len() == want.frames.len(), "{got:?}");
    }
}

#[tokio::test]
async fn a_sender_whose_clock_steps_back_is_followed() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live(UDP_FEED, &scenario, &[]);
    let client = service.client().await;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let subscription = subscribe(&client).await;
    give_plan(&client, &capture).await;
    // The second time, the packets are one wrap of the master clock earlier, so the same MAPs fit again.
    for (epoch, first_sample) in [(1 << 32, 0), (0, 1 << 32)] {
        for (index, payload) in capture.samples.chunks(PAYLOAD_BYTES).enumerate() {
            let count = epoch + u64::from(scenario.feed.timestamp) + (PACKET_SAMPLES * index) as u64;
            socket.send_to(&vita_packet(count, payload), &service.feed_addresses[0]).unwrap();
            if (index + 1) % PACKETS_AT_ONCE == 0 {
                wait_for_sample(&client, first_sample + PACKET_SAMPLES * index).await;
            }
            // The MAPs are sent again once the service has seen the step.
            if first_sample > 0 && index + 1 == PACKETS_AT_ONCE {
                schedule(&client, schedule_request(maps_of(&capture))).await;
            }
        }
    }
    let feed = wait_for_sample(&client, (1 << 32) + sample_count(&capture)).await.feed.unwrap();
    assert_eq!((feed.restarts, feed.gaps), (1, 0));
    let (reports, _) = terminate_and_read(&mut service, subscription).await;
    let (first, second) = reports.split_at(capture.expected.len());
    assert_eq!([grpc_frames(first), grpc_frames(second)], [simulated_frames(&capture), simulated_frames(&capture)]);
}

#[tokio::test]
async fn an_overloaded_port_sheds_batches_reports_their_bursts_and_catches_up() {
    const SAMPLES_PER_COUNT: usize = 10;
    /// A batch of 20 µs at 102.4 MS/s.
    const BATCH_SAMPLES: usize = 2048;
    const GRANT_MINISLOTS: usize = 4;
    const GRANTS_AT_ONCE: usize = 100;

    // No machine runs 48 channels in real time in batches of 20 µs in a debug build.
    let scenario = Scenario::named("48-channels").unwrap();
    let mut service = Service::live_with_timestamp(TCP_FEED, &scenario, &["--batch=20us", "--threads=1"]);
    let client = service.client().await;
    client.configure(configure_request(scenario.channels.iter().map(|channel| channel.ucd.encode()))).await.unwrap();
    let reading = tokio::spawn(read_to_end(subscribe(&client).await));

    // The feed is silent. The first channel has grants from end to end, which are scheduled ahead of their samples.
    let ucd = &scenario.channels[0].ucd;
    let grant_samples = GRANT_MINISLOTS * ucd.minislot_counts() as usize * SAMPLES_PER_COUNT;
    let start_minislot = |grant: usize| (grant * GRANT_MINISLOTS) as u32;
    let map = |grant| {
        map_of_one_interval(ucd, Sid::masked(1), Iuc::ADVANCED_LONG_DATA, start_minislot(grant), GRANT_MINISLOTS as u16)
    };
    let silence = vec![0; GRANTS_AT_ONCE * grant_samples * SAMPLE_BYTES];
    let mut feed = std::net::TcpStream::connect(&service.feed_addresses[0]).unwrap();
    let mut grants = 0;
    while status(&client).await.feed.unwrap().shed_batches == 0 {
        assert!(grants * grant_samples < 1 << 30, "nothing was shed");
        let maps = Vec::from_iter((grants..grants + GRANTS_AT_ONCE).map(map));
        assert_eq!(schedule(&client, schedule_request(&maps)).await.problems, []);
        feed.write_all(&silence).unwrap();
        grants += GRANTS_AT_ONCE;
    }

    // These samples take the filters past the last grant. They end within a batch, and only whole batches are shed.
    let tail_samples = grant_samples + 1;
    feed.write_all(&silence[..tail_samples * SAMPLE_BYTES]).unwrap();
    wait_for_sample(&client, grants * grant_samples + tail_samples).await;
    let port = wait_until(&client, |port| port.reports >= grants as u64).await;
    let feed_status = port.feed.unwrap();
    assert_eq!(feed_status.gaps, 0);
    service.terminate().await;

    let (reports, _) = reading.await.unwrap();
    assert!(reports.iter().map(|report| report.minislot).eq((0..grants).map(start_minislot)));
    let count = |status| reports.iter().filter(|report| report.status() == status).count();
    let without_samples = count(BurstStatus::NoSamples);
    assert_eq!(without_samples + count(BurstStatus::NoEnergy), grants);
    assert_eq!(port.channels[0].bursts.unwrap().no_samples, without_samples as u64);
    // Hundreds of grants are shed at a time, so those that lose only part of their samples are few.
    let shed_grants = feed_status.shed_batches as f64 * BATCH_SAMPLES as f64 / grant_samples as f64;
    assert!((without_samples as f64 / shed_grants - 1.0).abs() < 0.02, "{without_samples} against {shed_grants}");
}

#[tokio::test]
async fn standard_input_ends_the_streams_when_it_ends() {
    let (scenario, capture) = simulation(0.01);
    let mut service = Service::live_with_timestamp("-", &scenario, &[]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = subscribe(&client).await;
    service.send_all_to_stdin(&capture.samples);
    let (reports, end_code) = read_to_end(subscription).await;
    assert_eq!((grpc_frames(&reports), end_code), (simulated_frames(&capture), Code::Ok));
    assert_eq!(code_of(client.configure(Default::default()).await), Code::FailedPrecondition);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_stalled_subscriber_delays_neither_the_others_nor_the_shutdown() {
    let (scenario, capture) = simulation(0.25);
    let mut service = Service::live_with_timestamp(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    let stalling_client = service.client().await;
    give_plan(&client, &capture).await;
    // The symbols are more than the connection's window and buffers hold.
    let _stalled =
        stalling_client.subscribe(SubscribeRequest { include_symbols: true, ..Default::default() }).await.unwrap();
    let reading = tokio::spawn(read_to_end(subscribe(&client).await));
    service.send(&capture.samples);
    wait_for_sample(&client, sample_count(&capture)).await;
    service.terminate().await;
    let (reports, end_code) = reading.await.unwrap();
    assert_eq!((reports.len(), end_code), (capture.expected.len(), Code::Unavailable));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_client_whose_connection_breaks_gets_every_report_once() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live_with_timestamp("-", &scenario, &[]);
    let client = service.client().await;
    let mut stdin = service.child.stdin.take().unwrap();
    give_plan(&client, &capture).await;

    // The subscriber connects through a relay, whose connection breaks when `select!` drops its future.
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let relay_once = async || {
        let (mut to_client, _) = relay.accept().await.unwrap();
        let mut to_service = TcpStream::connect(&service.address).await.unwrap();
        _ = tokio::io::copy_bidirectional(&mut to_client, &mut to_service).await;
    };
    let (first, second) = capture.samples.split_at(capture.samples.len() / 2);
    let until_some_reports = async {
        let relayed = Client::connect(&relay.local_addr().unwrap().to_string()).await.unwrap();
        let mut subscription = relayed.subscribe(Default::default()).await.unwrap();
        stdin.write_all(first).unwrap();
        // The first message opens the stream, and has no reports.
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
