//! The further bursts of an opportunity reach every output.

use std::process::Command;

use headwater_client::v1::{self, BurstStatus, SubscribeRequest};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

/// Three modems join in each of its four ranging regions.
const CAPTURE: &str = "joining-together";

fn frames_sent() -> Vec<String> {
    let regions = expected(CAPTURE);
    let as_reports = regions.iter().map(|region| serde_json::json!({ "frames": region["may_deliver"] }));
    let frames = json_frames(&Vec::from_iter(as_reports));
    assert_eq!(frames.len(), 12);
    frames
}

#[test]
fn decode_writes_every_burst_as_json_and_to_the_capture() {
    let directory = TempDir::new().unwrap();
    let pcap = save(directory.path(), "frames.pcapng", "");
    let mut decode = headwater(&["decode", &reference(CAPTURE, "sigmf-meta"), "--backend=cpu", "--jsonl=-"]);
    let reports = run(decode.args(["--plan", &reference(CAPTURE, "plan.pcap"), "--pcap", &pcap]), SUCCESS).reports();

    let other_bursts = reports.iter().flat_map(|report| report["other_bursts"].as_array().unwrap());
    let bursts: Vec<Value> = reports.iter().chain(other_bursts).cloned().collect();
    assert_eq!((reports.len(), json_frames(&bursts)), (4, frames_sent()));
    assert!(bursts.iter().all(|burst| burst["status"] == "ok" && burst["ranging"]["taps"].is_array()));

    let times =
        run(Command::new("tshark").args(["-r", &pcap, "-T", "fields", "-e", "frame.time_epoch"]), SUCCESS).stdout;
    let times_s = Vec::from_iter(times.lines().map(|time| time.parse::<f64>().unwrap()));
    assert!(times_s.len() == 12 && times_s.is_sorted_by(|earlier, later| earlier < later), "{times_s:?}");
}

#[tokio::test]
async fn both_requests_of_a_collision_reach_a_subscriber_and_the_counters() {
    let service = Service::recording("collisions", &[]);
    let client = service.client().await;
    let (reports, _) = read_to_end(client.subscribe(SubscribeRequest::default()).await.unwrap()).await;
    let separated = Vec::from_iter(reports.iter().filter(|report| !report.other_bursts.is_empty()));
    assert!(separated.len() >= 18, "{} of 24", separated.len());
    let sent = expected("collisions");
    for report in &separated {
        let want = sent.iter().find(|want| want["minislot"] == report.minislot).unwrap();
        let heard = report.bursts().map(|burst| (const_hex::encode(&burst.frames[0].data), burst.requests.len()));
        let mut heard = Vec::from_iter(heard);
        heard.sort();
        let frames = json_frames(&[serde_json::json!({ "frames": want["may_deliver"] })]);
        assert_eq!(heard, Vec::from_iter(frames.into_iter().map(|frame| (frame, 1))));
    }
    let channel = status(&client).await.channels.remove(0);
    assert_eq!((channel.other_bursts, channel.frames), (separated.len() as u64, 32 + 2 * separated.len() as u64));
}

#[tokio::test]
async fn a_subscriber_gets_every_burst_and_the_status_counts_them() {
    let service = Service::recording(CAPTURE, &[]);
    let client = service.client().await;
    let request =
        SubscribeRequest { statuses: vec![BurstStatus::Ok.into()], include_symbols: true, ..Default::default() };
    let (reports, _) = read_to_end(client.subscribe(request).await.unwrap()).await;
    let bursts = Vec::from_iter(reports.iter().flat_map(v1::Report::bursts));
    assert_eq!((reports.len(), grpc_frames(bursts.iter().copied())), (4, frames_sent()));
    assert!(bursts.iter().all(|burst| burst.ranging.is_some() && !burst.symbols.is_empty()));

    let channel = status(&client).await.channels.remove(0);
    assert_eq!((channel.bursts.unwrap().ok, channel.other_bursts, channel.frames), (4, 8, 12));
    assert_eq!(channel.codewords.unwrap().clean + channel.codewords.unwrap().corrected, 12);
    let mean_mer_db = bursts.iter().map(|burst| burst.mer_db()).sum::<f32>() / 12.0;
    assert!((channel.mean_mer_db() - mean_mer_db).abs() < 0.01);
}
