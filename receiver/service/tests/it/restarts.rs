//! Restarts of the receiver and of its feed, and the search for the anchor.

use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use headwater_client::v1::{AnchorState, BurstStatus};
use headwater_client::{Client, ScheduleEvent, v1};
use headwater_engine::docsis::{Iuc, Sid};
use headwater_sim::{Capture, Scenario};

use crate::support::*;

fn anchor_state(status: &v1::PortStatus) -> AnchorState {
    status.feed.as_ref().unwrap().anchor_state()
}

/// Checks that the port's time is that of a [`simulation`] of which its feed has left out `skipped_samples`.
async fn assert_anchor_is_found(client: &Client, scenario: &Scenario, skipped_samples: usize) {
    let status = wait_until(client, |status| anchor_state(status) == AnchorState::Known).await;
    let time = status.feed.unwrap().time.unwrap();
    let true_timestamp = scenario.feed.timestamp.wrapping_add(time.sample as u32 + skipped_samples as u32);
    assert!((time.timestamp.wrapping_sub(true_timestamp) as i32).abs() <= 2, "{time:?}");
}

/// Checks that every opportunity is reported once, and that those of the last third have their frames.
fn assert_reception_resumes(capture: &Capture, reports: &[v1::Report]) {
    assert!(reports.iter().map(|report| report.minislot).eq(capture.expected.iter().map(|want| want.minislot)));
    assert!(
        reports
            .iter()
            .all(|report| matches!(report.status(), BurstStatus::Ok | BurstStatus::NoEnergy | BurstStatus::NoSamples))
    );
    let first = reports.len() * 2 / 3;
    for (report, want) in reports.iter().zip(&capture.expected).skip(first) {
        assert!(report.frames.iter().map(|frame| &frame.data).eq(want.frames.iter().map(|frame| &frame.0)));
    }
}

#[tokio::test]
async fn timestamp_auto_finds_the_anchor_of_a_feed_that_starts_anywhere() {
    let (scenario, capture) = simulation(0.08);
    let skipped_samples = 54_321;
    let mut service = Service::live("-", &scenario, &["--timestamp=auto", "--lossless"]);
    let client = service.client().await;
    assert_eq!(anchor_state(&status(&client).await), AnchorState::Searching);
    give_plan(&client, &capture).await;
    let reading = tokio::spawn(read_to_end(subscribe(&client).await));
    let mut feed = service.child.stdin.take().unwrap();
    let samples = capture.samples[skipped_samples * SAMPLE_BYTES..].to_vec();
    std::thread::spawn(move || feed.write_all(&samples));
    assert_reception_resumes(&capture, &reading.await.unwrap().0);
    assert_anchor_is_found(&client, &scenario, skipped_samples).await;
}

#[tokio::test]
async fn a_live_port_with_a_plan_finds_its_anchor_while_its_feed_goes_on() {
    let (scenario, capture) = simulation(0.08);
    let directory = tempfile::TempDir::new().unwrap();
    let plan = save(directory.path(), "plan.pcap", pcap_of(capture.plan.clone()));
    let mut service = Service::live(TCP_FEED, &scenario, &["--timestamp=auto", "--plan", &plan]);
    let client = service.client().await;
    let subscription = subscribe(&client).await;
    let mut feed = TcpStream::connect(&service.feed_addresses[0]).unwrap();
    let (first_half, second_half) = capture.samples.split_at(sample_count(&capture) / 2 * SAMPLE_BYTES);
    feed.write_all(first_half).unwrap();
    assert_anchor_is_found(&client, &scenario, 0).await;
    feed.write_all(second_half).unwrap();
    wait_for_sample(&client, sample_count(&capture)).await;
    assert_reception_resumes(&capture, &terminate_and_read(&mut service, subscription).await.0);
}

#[tokio::test]
async fn a_search_keeps_the_plan_that_has_been_read_ahead_for_bursts_and_for_captures() {
    let (scenario, mut capture) = simulation(0.08);
    let channel = &scenario.channels[0].ucd;
    let last_minislot = capture.expected.last().unwrap().minislot;
    // An idle MAP seconds later must not push the others out of the log.
    capture.plan.push(map_of_one_interval(channel, Sid::NOBODY, Iuc::LONG_DATA, last_minislot + 400_000, 10));
    let directory = tempfile::TempDir::new().unwrap();
    let [feed, plan] = save_recording(directory.path(), &scenario, &capture);
    let service = Service::start(&["--feed", &feed, "--plan", &plan, "--timestamp=12345"]);
    let client = service.client().await;
    client.find_anchor("").await.unwrap();
    let sid = capture.expected.iter().rfind(|want| want.iuc == 10 && !want.frames.is_empty()).unwrap().sid.into();
    let request = v1::CaptureRequest { trigger: v1::CaptureTrigger::Sid.into(), sid, ..Default::default() };
    let pending = client.capture(request).await.unwrap();
    assert_reception_resumes(&capture, &read_to_end(subscribe(&client).await).await.0);
    assert!(pending.wait().await.unwrap().signal.plan_frames.len() > 5);
}

#[tokio::test]
async fn a_sender_that_reconnects_loses_the_anchor_until_it_is_found_again() {
    for timestamp_flag in [format!("--timestamp={}", simulation(1e-3).0.feed.timestamp), "--timestamp=auto".to_owned()]
    {
        let is_automatic = timestamp_flag.ends_with("auto");
        let (scenario, capture) = simulation(0.06);
        let service = Service::live(TCP_FEED, &scenario, &[&timestamp_flag]);
        let client = service.client().await;
        client.configure(configure_request([ucd_of(&capture)])).await.unwrap();
        if is_automatic {
            let anchor = Some(v1::FeedTime { sample: 0, timestamp: scenario.feed.timestamp });
            client.configure(v1::ConfigureRequest { anchor, ..Default::default() }).await.unwrap();
        }
        let send = |samples: std::ops::Range<usize>| {
            &capture.samples[samples.start * SAMPLE_BYTES..samples.end * SAMPLE_BYTES]
        };
        service.send(send(0..20_000));
        let first_state = if is_automatic { AnchorState::Known } else { AnchorState::Assumed };
        assert_eq!(anchor_state(&wait_for_sample(&client, 20_000).await), first_state);

        let mut feed = TcpStream::connect(&service.feed_addresses[0]).unwrap();
        feed.write_all(send(97_777..110_000)).unwrap();
        let second_state = if is_automatic { AnchorState::Searching } else { AnchorState::Lost };
        assert_eq!(anchor_state(&wait_for_sample(&client, 30_000).await), second_state);
        if !is_automatic {
            client.find_anchor("").await.unwrap();
        }
        let response = schedule(&client, schedule_request(maps_of(&capture))).await;
        assert_eq!((response.anchor_state(), response.problems), (AnchorState::Searching, vec![]));
        feed.write_all(send(110_000..sample_count(&capture))).unwrap();
        assert_anchor_is_found(&client, &scenario, 77_777).await;
    }
}

#[tokio::test]
async fn bursts_that_fit_no_map_give_no_anchor() {
    let (scenario, capture) = simulation(0.06);
    let mut other = scenario.clone();
    other.traffic.packet_bytes = vec![100, 333];
    let mut service = Service::live("-", &scenario, &["--timestamp=auto", "--lossless"]);
    let client = service.client().await;
    give_plan(&client, &Capture::new(&other, 2).unwrap()).await;
    let subscription = subscribe(&client).await;
    service.send_all_to_stdin(&capture.samples);
    let (reports, _) = read_to_end(subscription).await;
    assert!(!reports.is_empty() && reports.iter().all(|report| report.status() == BurstStatus::NoSamples));
    assert_eq!(anchor_state(&status(&client).await), AnchorState::Searching);
}

#[tokio::test]
async fn a_search_for_the_anchor_does_not_stop_dvb_rcc() {
    let flags = ["--feed", &reference("dvb-rcc", "sigmf-meta"), "--plan", &reference("dvb-rcc", "plan.toml")];
    let service = Service::start(&flags);
    let client = service.client().await;
    client.find_anchor("").await.unwrap();
    assert_eq!(grpc_frames(&read_to_end(subscribe(&client).await).await.0), reference_frames("dvb-rcc"));
}

#[tokio::test]
async fn every_response_has_the_runs_id() {
    let service = Service::recording("qam64-atdma", &[]);
    let client = service.client().await;
    let mut spectra = client.watch_spectrum(Default::default()).await.unwrap();
    let run_ids = [
        client.status("").await.unwrap().run_id,
        client.configure(Default::default()).await.unwrap().run_id,
        schedule(&client, Default::default()).await.run_id,
        client.update_sids(Default::default()).await.unwrap().run_id,
        client.signal_quality(Default::default()).await.unwrap().run_id,
        client.find_anchor("").await.unwrap().run_id,
        client.watch_failed_bursts(Default::default()).await.unwrap().message().await.unwrap().unwrap().run_id,
        subscribe(&client).await.next().await.unwrap().unwrap().run_id,
    ];
    let _plays_the_recording = subscribe(&client).await;
    assert!(run_ids[0] != 0 && run_ids.iter().all(|&id| id == run_ids[0]), "{run_ids:?}");
    assert_eq!(spectra.message().await.unwrap().unwrap().run_id, run_ids[0]);
}

#[tokio::test]
async fn a_session_and_a_subscription_come_back_after_a_restart_even_if_they_are_polled_impatiently() {
    let (scenario, capture) = simulation(1e-3);
    let service = Service::live(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    let mut session = client.schedule_session("", 0);
    let mut subscription = subscribe(&client).await;
    subscription.next().await.unwrap();
    let ScheduleEvent::NewRun(first) = session.next().await.unwrap() else { panic!("no run") };
    let address = service.address.clone();
    drop(service);
    assert!(matches!(session.next().await.unwrap(), ScheduleEvent::Outage(error) if error.is_outage()));
    assert!(!session.send(schedule_request(maps_of(&capture)).maps).await);

    let flags = [
        "serve",
        "--backend=cpu",
        "--feed=-",
        "--format=cs16",
        "--sample-rate=1M",
        "--frequency=20M",
        "--listen",
        &address,
    ];
    let _service = Service::spawn(headwater(&flags));
    let mut second = None;
    let mut has_restarted = false;
    let polling = async {
        while second.is_none() || !has_restarted {
            tokio::select! {
                biased;
                event = session.next() => if let ScheduleEvent::NewRun(response) = event.unwrap() {
                    second = Some(response);
                },
                batch = subscription.next() => has_restarted |= batch.unwrap().unwrap().restarted,
                () = tokio::time::sleep(Duration::ZERO) => {}
            }
        }
    };
    tokio::time::timeout(TIMEOUT, polling).await.unwrap();
    assert_ne!(second.unwrap().run_id, first.run_id);
    assert!(session.send(Vec::new()).await);
    assert!(matches!(session.next().await.unwrap(), ScheduleEvent::Response(response) if response.request_number == 2));
    assert!(!client.schedule_session("nowhere", 0).next().await.unwrap_err().is_outage());
}
