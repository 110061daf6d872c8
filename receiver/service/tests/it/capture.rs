//! Triggered captures, through the API and with `headwater capture`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use headwater_client::v1::{CaptureRequest, CaptureTrigger};
use headwater_client::{Code, v1};
use headwater_sim::{Capture, Impulses, Scenario, Step};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

fn on_trigger(trigger: CaptureTrigger, channel_id: u32) -> CaptureRequest {
    CaptureRequest {
        trigger: trigger.into(),
        channel_id,
        before_us: Some(1000),
        after_us: Some(500),
        ..Default::default()
    }
}

/// What the command printed, the service's reports, and those of `decode` on the saved files.
struct SavedCapture {
    text: String,
    live: Vec<v1::Report>,
    replayed: Vec<Value>,
}

/// Serves a simulation as a recording, and runs the command on it.
async fn save_capture(scenario: &Scenario, flags: &[&str]) -> SavedCapture {
    let directory = TempDir::new().unwrap();
    let [feed, plan] = save_recording(directory.path(), scenario, &Capture::new(scenario, 1).unwrap());
    let service = Service::start(&["--feed", &feed, "--plan", &plan, "--standard", &scenario.standard.to_string()]);
    let mut command = headwater(&["capture", "--out=saved", "--receiver", &service.address]);
    let mut child =
        command.args(flags).current_dir(&directory).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    log.find(|line| line.contains("armed")).unwrap();
    let (live, _) = read_to_end(subscribe(&service.client().await).await).await;
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{:?}", Vec::from_iter(log));
    let text = String::from_utf8(output.stdout).unwrap();
    let (_, decode_command) = text.trim().split_once("To decode it: headwater ").unwrap();
    let replayed = run_in(directory.path(), &format!("{decode_command} --jsonl=- --backend=cpu"), SUCCESS).reports();
    assert!(run(&mut command, FAILURE).stderr.contains("saved.sigmf-meta: it exists already"));
    SavedCapture { text, live, replayed }
}

impl SavedCapture {
    /// The replay's reports that have samples, each with the live one.
    fn pairs(&self) -> impl Iterator<Item = (&Value, &v1::Report)> {
        self.replayed.iter().filter(|report| report["status"] != "no_samples").map(|replayed| {
            let is_same =
                |live: &&v1::Report| replayed["channel_id"] == live.channel_id && replayed["minislot"] == live.minislot;
            (replayed, self.live.iter().find(is_same).unwrap())
        })
    }
}

#[tokio::test]
async fn a_failed_burst_is_saved_and_fails_again() {
    let mut scenario = Scenario::named("plant-impulses").unwrap();
    scenario.impairments.impulses = Some(Impulses { rate_hz: 200.0, length_s: 80e-6, jitter: 0.5, level_db: 0.0 });
    let saved = save_capture(&scenario, &["--failed"]).await;
    assert!(
        saved.text.contains("was received as fec_failed") && saved.text.contains("fec_failed too"),
        "{}",
        saved.text
    );
    assert!(saved.pairs().count() > 40);
    assert!(
        saved.pairs().all(|(replayed, live)| (replayed["status"] == "ok") == (live.status() == v1::BurstStatus::Ok))
    );
}

#[tokio::test]
async fn a_capture_replays_with_the_same_timing_and_flows_on_every_kind_of_channel() {
    for name in ["scdma", "bonded-clusters", "f1499", "changes"] {
        let mut scenario = Scenario { duration_s: 0.03, ..Scenario::named(name).unwrap() };
        scenario.feed.timestamp = u32::MAX - 100_000;
        let capture = Capture::new(&scenario, 1).unwrap();
        let last_granted = capture.expected.iter().rfind(|want| want.sid < 0x2000 && !want.frames.is_empty()).unwrap();
        let saved = save_capture(&scenario, &["--before=12.3ms", &format!("--sid={}", last_granted.sid)]).await;
        assert!(saved.text.contains("The replay gives ok too"), "{name}: {}", saved.text);
        let mut timed_bursts = 0;
        for (replayed, live) in saved.pairs().filter(|(replayed, live)| replayed["status"] == "ok" && live.sid < 0x3E00)
        {
            assert!(
                (replayed["timing_error_ns"].as_f64().unwrap() - live.timing_error_ns()).abs() < 3.0,
                "{name}: {replayed}"
            );
            timed_bursts += 1;
        }
        assert!(timed_bursts >= 3, "{name}");
        let flow_ids = saved
            .replayed
            .iter()
            .flat_map(|report| report["frames"].as_array().unwrap())
            .filter_map(|frame| frame["flow_id"].as_u64());
        assert_eq!(flow_ids.min().is_some_and(|id| id >= 70_000), name == "bonded-clusters");
    }
}

#[tokio::test]
async fn each_trigger_takes_the_feeds_own_samples() {
    let (mut scenario, _) = simulation(0.02);
    scenario.traffic.steps = vec![Step::Packet, Step::Packet, Step::Idle(1), Step::Packet, Step::Idle(30)];
    let capture = Capture::new(&scenario, 1).unwrap();
    let mut service = Service::live_with_timestamp("-", &scenario, &[]);
    let client = service.client().await;
    let channel_id = scenario.channels[0].ucd.channel_id.into();
    let burst = &capture.expected[capture.expected.len() / 2];
    client.configure(configure_request([ucd_of(&capture)])).await.unwrap();
    let requests = [
        on_trigger(CaptureTrigger::Unspecified, 0),
        CaptureRequest { minislot: burst.minislot + 1, ..on_trigger(CaptureTrigger::Minislot, channel_id) },
        on_trigger(CaptureTrigger::QuietInterval, channel_id),
        CaptureRequest { sid: burst.sid.into(), spectrum_only: true, ..on_trigger(CaptureTrigger::Sid, 0) },
    ];
    let mut pending = Vec::new();
    for request in requests {
        pending.push(client.capture(request).await.unwrap());
    }
    assert_refused(client.capture(Default::default()).await, Code::ResourceExhausted, "limit of 4 captures");
    give_plan(&client, &capture).await;
    service.send_all_to_stdin(&capture.samples);

    let mut signals = Vec::new();
    for pending in pending {
        let taken = pending.wait().await.unwrap();
        let start = taken.signal.start.unwrap();
        assert_eq!(start.timestamp, scenario.feed.timestamp.wrapping_add(start.sample as u32));
        assert!(capture.samples[start.sample as usize * SAMPLE_BYTES..].starts_with(&taken.samples));
        let sent_samples = if taken.signal.report.is_some() { 0 } else { taken.signal.sample_count as usize };
        assert_eq!(taken.samples.len(), sent_samples * SAMPLE_BYTES);
        signals.push(taken.signal);
    }
    let [untriggered, minislot, quiet, sid] = &signals[..] else { unreachable!() };
    assert_eq!((untriggered.start.unwrap().sample, untriggered.sample_count), (0, 15_360));
    let span = minislot.trigger.unwrap();
    let batch_samples = 5120;
    assert_eq!((span.minislot, minislot.start.unwrap().sample % batch_samples), (burst.minislot, 0));
    assert!((10_240..10_240 + batch_samples as u64).contains(&span.offset_samples));
    assert_eq!(minislot.sample_count, span.offset_samples + span.sample_count + 5120);
    assert_eq!(sid.report.as_ref().unwrap().sid, u32::from(burst.sid));

    // The channel's middle lies an Es/N0 lower in the quiet interval than in a burst.
    let in_channel_dbfs = |signal: &v1::CapturedSignal| {
        let spectrum = signal.spectrum.as_ref().unwrap();
        let centre = (f64::from(scenario.channels[0].ucd.frequency_hz) - spectrum.first_bin_hz) / spectrum.bin_width_hz;
        let powers = spectrum.power_dbfs[centre as usize - 40..][..80].iter().map(|dbfs| 10f32.powf(dbfs / 10.0));
        10.0 * f64::from(powers.sum::<f32>()).log10()
    };
    let difference_db = in_channel_dbfs(sid) - in_channel_dbfs(quiet);
    assert!((difference_db - scenario.es_n0_db).abs() < 5.0, "{difference_db}");
}

#[tokio::test]
async fn a_capture_that_cannot_be_made_says_why() {
    let (scenario, capture) = simulation(0.01);
    let mut service = Service::live_with_timestamp(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    let channel_id = scenario.channels[0].ucd.channel_id.into();
    give_plan(&client, &capture).await;
    let lasting = |before_us| CaptureRequest { before_us: Some(before_us), after_us: Some(0), ..Default::default() };
    for (request, code, cause) in [
        (on_trigger(CaptureTrigger::Sid, channel_id), Code::InvalidArgument, "sid is needed"),
        (on_trigger(CaptureTrigger::QuietInterval, 0), Code::InvalidArgument, "channel_id is needed"),
        (on_trigger(CaptureTrigger::FailedBurst, 99), Code::NotFound, "channel 99"),
        (CaptureRequest { sid: 5, ..Default::default() }, Code::InvalidArgument, "sid is not used"),
        (CaptureRequest { trigger: 9, ..Default::default() }, Code::InvalidArgument, "trigger 9"),
        (lasting(499_976), Code::InvalidArgument, "the limit is 500000 µs"),
    ] {
        assert_refused(client.capture(request).await, code, cause);
    }
    drop(client.capture(lasting(499_975)).await.unwrap());

    let mut feed = std::net::TcpStream::connect(&service.feed_addresses[0]).unwrap();
    let (first_half, second_half) = capture.samples.split_at(sample_count(&capture) / 2 * SAMPLE_BYTES);
    std::io::Write::write_all(&mut feed, first_half).unwrap();
    wait_for_sample(&client, sample_count(&capture) / 2).await;
    let past = CaptureRequest {
        minislot: capture.expected[0].minislot.wrapping_sub(5),
        ..on_trigger(CaptureTrigger::Minislot, channel_id)
    };
    let past = client.capture(past).await.unwrap();
    let never = client.capture(on_trigger(CaptureTrigger::FailedBurst, channel_id)).await.unwrap();
    std::io::Write::write_all(&mut feed, second_half).unwrap();
    assert_refused(past.wait().await, Code::OutOfRange, "has passed");
    let ((), outcome) = tokio::join!(service.terminate(), never.wait());
    assert_refused(outcome, Code::Unavailable, "shutting down");
}
