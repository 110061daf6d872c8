//! Many live ports on one GPU adapter.

use std::collections::BTreeMap;
use std::net::UdpSocket;

use headwater::backend::BackendArgs;
use headwater_client::v1;
use headwater_engine::PortConfig;
use headwater_sim::{Capture, Scenario};

use crate::support::*;

/// Sends each capture to a UDP port of its own. Returns each port's reports, which must come before the service stops.
async fn receive(simulations: &[(Scenario, Capture)]) -> Vec<Vec<v1::Report>> {
    let directory = tempfile::tempdir().unwrap();
    let ports = simulations.iter().enumerate().map(|(name, (scenario, _))| {
        let feed =
            format!("feed = 'udp://127.0.0.1:0'\nsample_rate = '10.24M'\nfrequency = {}", scenario.feed.centre_hz);
        format!("[[port]]\nname = '{name}'\nformat = 'cs16'\n{feed}\n")
    });
    let config = save(directory.path(), "ports.toml", String::from_iter(ports));
    let mut service =
        Service::spawn(headwater(&["serve", "--listen=127.0.0.1:0", "--backend=gpu", "--config", &config]));
    let client = service.client().await;
    for (name, (_, capture)) in simulations.iter().enumerate() {
        let channel = v1::ConfigureRequest { port: name.to_string(), ..configure_request([ucd_of(capture)]) };
        client.configure(channel).await.unwrap();
        let maps = v1::ScheduleRequest { port: name.to_string(), ..schedule_request(maps_of(capture)) };
        assert_eq!(schedule(&client, maps).await.problems, []);
    }
    let mut subscription = subscribe(&client).await;

    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    // Some silence follows each capture, so that its last bursts are complete.
    let silence = [0; PAYLOAD_BYTES];
    let (_, first_capture) = &simulations[0];
    let packets = sample_count(first_capture) / PACKET_SAMPLES + PACKETS_AT_ONCE;
    for index in 0..packets {
        for ((scenario, capture), address) in simulations.iter().zip(&service.feed_addresses) {
            let count = u64::from(scenario.feed.timestamp) + (index * PACKET_SAMPLES) as u64;
            let payload = capture.samples.chunks(PAYLOAD_BYTES).nth(index).unwrap_or(&silence);
            socket.send_to(&vita_packet(count, payload), address).unwrap();
        }
        if (index + 1) % PACKETS_AT_ONCE == 0 {
            wait_for_sample(&client, (index + 1) * PACKET_SAMPLES).await;
        }
    }

    let mut reports = BTreeMap::<String, Vec<v1::Report>>::new();
    let opportunities = simulations.iter().map(|(_, capture)| capture.expected.len()).sum();
    while reports.values().flatten().count() < opportunities {
        let response = tokio::time::timeout(TIMEOUT, subscription.next()).await.unwrap().unwrap().unwrap();
        reports.entry(response.port).or_default().extend(response.reports);
    }
    for port in client.status("").await.unwrap().ports {
        assert_ne!(port.backend.unwrap().kind(), v1::BackendKind::Cpu);
    }
    drop(subscription);
    service.terminate().await;
    reports.into_values().collect()
}

#[tokio::test]
async fn eight_udp_ports_on_one_device_deliver_every_frame_and_each_is_as_it_is_alone() {
    let simulations = Vec::from_iter((1..=8).map(|seed| seeded_simulation(0.01, seed)));
    let together = receive(&simulations).await;
    for ((_, capture), reports) in simulations.iter().zip(&together) {
        assert_eq!(grpc_frames(reports), simulated_frames(capture));
        assert!(grpc_frames(reports).len() > 20);
    }
    assert!(receive(&simulations[7..]).await[0] == together[7]);
}

#[test]
fn each_new_port_goes_to_the_working_adapter_with_the_least_load() {
    // The same adapter is opened twice, as if there were two.
    let args = BackendArgs { adapter: vec!["0".to_owned(); 2], ..BackendArgs::default() };
    let gpus = args.open_gpus(5).unwrap();
    let format = Scenario::named("full-port").unwrap().feed.format;
    let create = |rate_hz| args.create(PortConfig::new(rate_hz, format, 0.0).feed_spec().unwrap()).unwrap();
    let mut ports = Vec::from([100e6, 30e6, 40e6, 50e6, 10e6].map(create));
    let rates_hz = || Vec::from_iter(gpus.iter().map(|gpu| gpu.feed_bytes_per_s() / SAMPLE_BYTES as f64));
    assert_eq!(rates_hz(), [110e6, 120e6]);

    gpus[0].destroy();
    assert!(gpus[0].warm_up().is_err());
    ports.push(create(5e6));
    assert_eq!(rates_hz(), [0.0, 125e6]);
}
