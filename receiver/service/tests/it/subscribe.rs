//! What a client can read from a service: reports, symbols, spectra, status, health and reflection.

use headwater_client::v1::{BurstStatus, SubscribeRequest};
use headwater_client::{Client, Code, v1};
use tempfile::TempDir;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::{v1 as reflection, v1alpha};

use crate::support::*;

/// The reports that a subscription to a recording gives.
async fn all_reports(client: &Client, request: SubscribeRequest) -> Vec<v1::Report> {
    let (reports, end_code) = read_to_end(client.subscribe(request).await.unwrap()).await;
    assert_eq!(end_code, Code::Ok);
    reports
}

#[tokio::test]
async fn a_recording_waits_for_a_subscriber_and_the_service_outlives_it() {
    let mut service = Service::recording("mixed-port", &[]);
    let client = service.client().await;
    assert_eq!(status(&client).await.state(), v1::PortState::Waiting);
    let reports = all_reports(&client, SubscribeRequest::default()).await;
    assert_eq!(grpc_frames(&reports), reference_frames("mixed-port"));
    assert!(reports.iter().map(|report| report.sequence).eq(0..expected("mixed-port").len() as u64));
    let after = status(&client).await;
    assert_eq!((after.state(), after.reports, after.channels.len()), (v1::PortState::Ended, reports.len() as u64, 8));
    service.terminate().await;
}

#[tokio::test]
async fn the_status_counts_retries_and_those_skipped() {
    let directory = TempDir::new().unwrap();
    let stem = directory.path().join("port").display().to_string();
    run(&mut headwater(&["simulate", "plant-echoes", "--duration=60ms", "--out", &stem]), SUCCESS);
    // Only the top five bits of each value are kept. They are enough for the preambles, and too few for 64QAM.
    let mut samples = std::fs::read(format!("{stem}.sigmf-data")).unwrap();
    let (values, _) = samples.as_chunks_mut();
    for value in values {
        *value = (i16::from_le_bytes(*value) & !0x7FF).to_le_bytes();
    }
    save(directory.path(), "port.sigmf-data", samples);
    let service = Service::start(&["--feed", &stem, "--plan", &format!("{stem}.plan.pcap")]);
    let client = service.client().await;
    all_reports(&client, SubscribeRequest::default()).await;
    let after = status(&client).await;
    assert!(after.retries > 100 && after.skipped_retries > 0, "{} and {}", after.retries, after.skipped_retries);
}

#[tokio::test]
async fn filters_choose_and_cursors_resume() {
    let service = Service::recording("qam16-legacy", &[]);
    let client = service.client().await;
    let everything = all_reports(&client, SubscribeRequest::default()).await;
    let v1::Report { channel_id, sid, iuc, .. } = everything[0];
    let default = SubscribeRequest::default;
    let resuming_at = |run_id, next_sequence| SubscribeRequest {
        resume: vec![v1::Cursor { port: String::new(), run_id, next_sequence }],
        ..default()
    };
    let assert_selects = async |request, is_wanted: &dyn Fn(&v1::Report) -> bool| {
        let wanted = Vec::from_iter(everything.iter().filter(|report| is_wanted(report)).cloned());
        assert!(!wanted.is_empty() && wanted.len() < everything.len());
        assert_eq!(all_reports(&client, request).await, wanted);
    };
    let both = SubscribeRequest { channel_ids: vec![channel_id, 200], iucs: vec![iuc], ..default() };
    assert_selects(both, &|report| report.channel_id == channel_id && report.iuc == iuc).await;
    assert_selects(SubscribeRequest { sids: vec![sid], ..default() }, &|report| report.sid == sid).await;
    let silent = SubscribeRequest { statuses: vec![BurstStatus::NoEnergy.into()], ..default() };
    assert_selects(silent, &|report| report.status() == BurstStatus::NoEnergy).await;

    let opening = client.subscribe(default()).await.unwrap().next().await.unwrap().unwrap();
    let run_id = opening.cursor.unwrap().run_id;
    assert_selects(resuming_at(run_id, 20), &|report| report.sequence >= 20).await;
    // A cursor from another run of the service starts the stream again.
    let stale = client.subscribe(resuming_at(run_id ^ 1, 20)).await.unwrap().next().await.unwrap().unwrap();
    assert!(stale.restarted && !opening.restarted && stale.cursor.unwrap().next_sequence == 0);

    for (request, code, field) in [
        (resuming_at(run_id, 1 << 40), Code::OutOfRange, "resume.next_sequence"),
        (SubscribeRequest { sids: vec![0x4000], ..default() }, Code::InvalidArgument, "sids"),
        (SubscribeRequest { port: "other".into(), ..default() }, Code::NotFound, "port"),
    ] {
        let status = rpc_status(client.subscribe(request).await);
        assert!(status.code() == code && status.message().starts_with(field), "{status:?}");
    }
}

#[tokio::test]
async fn only_those_who_ask_get_symbols() {
    let service = Service::recording("qam64-atdma", &[]);
    let client = service.client().await;
    let mut reports = all_reports(&client, SubscribeRequest { include_symbols: true, ..Default::default() }).await;
    let longest = reports.iter().map(|report| &report.symbols).max_by_key(|symbols| symbols.len()).unwrap();
    // I and Q alternate.
    let energy = longest.iter().map(|value| value * value).sum::<f32>() / (longest.len() / 2) as f32;
    assert!((energy - 1.0).abs() < 0.1, "{energy}");
    for report in &mut reports {
        report.symbols.clear();
        for other in &mut report.other_bursts {
            assert!(!other.symbols.is_empty());
            other.symbols.clear();
        }
    }
    assert_eq!(all_reports(&client, SubscribeRequest::default()).await, reports);
}

#[tokio::test]
async fn the_spectrum_shows_the_channel() {
    let service = Service::recording("qam64-atdma", &[]);
    let client = service.client().await;
    let watch = async |bins| client.watch_spectrum(v1::WatchSpectrumRequest { bins, ..Default::default() }).await;
    assert_eq!(code_of(watch(1000).await), Code::InvalidArgument);
    let mut spectra = watch(2048).await.unwrap();
    all_reports(&client, SubscribeRequest::default()).await;
    let spectrum = spectra.message().await.unwrap().unwrap();
    assert_eq!((spectrum.first_bin_hz, spectrum.bin_width_hz), (30e6 - 5.12e6, 5000.0));
    assert_eq!(spectrum.time, Some(v1::FeedTime { sample: 0, timestamp: 4294958295 }));
    let mean = |bins: &[f32]| bins.iter().sum::<f32>() / bins.len() as f32;
    assert!(mean(&spectrum.power_dbfs[800..1200]) > mean(&spectrum.power_dbfs[..300]) + 15.0);
    assert_eq!(spectra.message().await.unwrap(), None);
}

#[tokio::test]
async fn ports_from_a_file_share_one_stream() {
    let names = ["qpsk-classic", "changes"];
    let directory = TempDir::new().unwrap();
    let service =
        Service::start(&["--config", &save(directory.path(), "ports.toml", names.map(recording_port_table).concat())]);
    let client = service.client().await;
    let mut subscription = client.subscribe(SubscribeRequest::default()).await.unwrap();
    let mut batches = Vec::new();
    while let Some(batch) = subscription.next().await.unwrap() {
        batches.push(batch);
    }
    for name in names {
        let own = batches.iter().filter(|batch| batch.port == name).flat_map(|batch| &batch.reports);
        assert_eq!(grpc_frames(own), reference_frames(name));
        let alone = all_reports(&client, SubscribeRequest { port: name.into(), ..Default::default() }).await;
        assert_eq!(grpc_frames(&alone), reference_frames(name));
    }
    assert_eq!(code_of(client.configure(v1::ConfigureRequest::default()).await), Code::InvalidArgument);
}

#[tokio::test]
async fn health_and_both_versions_of_reflection_answer() {
    let service = Service::recording("qam64-atdma", &[]);
    let channel = service.grpc_channel();
    let request = tonic_health::pb::HealthCheckRequest { service: "headwater.v1.Receiver".into() };
    let health = HealthClient::new(channel.clone()).check(request).await.unwrap().into_inner();
    assert_eq!(health.status().as_str_name(), "SERVING");

    // The two versions have the same messages, as different types.
    macro_rules! list_services {
        ($version:ident) => {{
            let message_request =
                Some($version::server_reflection_request::MessageRequest::ListServices(String::new()));
            let requests = futures_util::stream::iter([$version::ServerReflectionRequest {
                host: String::new(),
                message_request,
            }]);
            let mut client = $version::server_reflection_client::ServerReflectionClient::new(channel.clone());
            format!("{:?}", client.server_reflection_info(requests).await.unwrap().into_inner().message().await)
        }};
    }
    for listing in [list_services!(reflection), list_services!(v1alpha)] {
        assert!(listing.contains("headwater.v1.Receiver"), "{listing}");
    }
}
