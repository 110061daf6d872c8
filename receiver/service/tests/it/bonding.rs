//! DOCSIS 3.0 bonded flows, in `decode`'s files and through the API.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use headwater_client::v1::channel_config::Form;
use headwater_client::{Code, v1};
use headwater_engine::docsis::Message;
use headwater_plans::PlanReader;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

/// Its flows have other SIDs on each channel, which its plan gives in REG-RSP-MPs.
const CAPTURE: &str = "bonded-clusters";

/// Each flow's frames in order, in hexadecimal.
type FramesByFlow = BTreeMap<u64, Vec<String>>;

fn grants_in_order() -> Vec<Value> {
    let mut grants = Vec::from_iter(expected(CAPTURE).into_iter().filter(|line| line["flow"].is_u64()));
    grants.sort_by_key(|grant| grant["order"].as_u64());
    grants
}

fn frames_sent() -> FramesByFlow {
    let mut flows = FramesByFlow::new();
    for grant in grants_in_order() {
        let frames = grant["frames"].as_array().unwrap().iter().map(|frame| frame.as_str().unwrap().to_owned());
        flows.entry(grant["flow"].as_u64().unwrap()).or_default().extend(frames);
    }
    flows
}

fn frames_in_json(reports: &[Value]) -> FramesByFlow {
    let mut flows = FramesByFlow::new();
    for frame in reports.iter().flat_map(|report| report["frames"].as_array().unwrap()) {
        if let Some(flow_id) = frame["flow_id"].as_u64() {
            flows.entry(flow_id).or_default().push(frame["data"].as_str().unwrap().to_owned());
        }
    }
    flows
}

fn save_plan_without_flows(directory: &Path) -> String {
    let mut reader = PlanReader::open(reference(CAPTURE, "plan.pcap").as_ref()).unwrap();
    let messages = std::iter::from_fn(|| reader.next_frame().unwrap().map(<[u8]>::to_vec));
    let unnamed = messages.filter(|frame| !matches!(Message::parse(frame), Ok(Message::SidAssignments(_))));
    save(directory, "plan.pcap", pcap_of(unnamed))
}

fn named_flows() -> Vec<v1::BondedFlow> {
    let mut sids = BTreeMap::<u32, Vec<v1::ChannelSid>>::new();
    for grant in grants_in_order() {
        let [flow_id, channel_id, sid] = ["flow", "channel_id", "sid"].map(|key| grant[key].as_u64().unwrap() as u32);
        let of_flow = sids.entry(flow_id).or_default();
        if !of_flow.contains(&v1::ChannelSid { channel_id, sid }) {
            of_flow.push(v1::ChannelSid { channel_id, sid });
        }
    }
    Vec::from_iter(sids.into_iter().map(|(flow_id, sids)| v1::BondedFlow { flow_id, sids }))
}

fn bonding_request(flows: Vec<v1::BondedFlow>, reassemble: Option<bool>) -> v1::ConfigureRequest {
    let form = Some(Form::Bonding(v1::BondingConfig { flows, reassemble }));
    v1::ConfigureRequest { channels: vec![v1::ChannelConfig { form }], ..Default::default() }
}

#[test]
fn decode_names_each_frames_flow_and_wireshark_reads_them_in_order() {
    let directory = TempDir::new().unwrap();
    let pcap = save(directory.path(), "frames.pcapng", "");
    let [feed, plan] = ["sigmf-meta", "plan.pcap"].map(|extension| reference(CAPTURE, extension));
    let arguments = ["decode", &feed, "--plan", &plan, "--backend=cpu", "--jsonl=-", "--pcap", &pcap];
    let printed = run(&mut headwater(&arguments), SUCCESS);
    let reports = printed.reports();
    let flows = frames_in_json(&reports);
    assert_eq!(flows, frames_sent());
    for want in expected(CAPTURE) {
        let got = report_for(&reports, &want);
        for field in ["sequence", "pointer", "sid_cluster", "request"] {
            assert_eq!(got["segment"][field], want["segment"][field]);
        }
        assert!(want["queue_requests"].is_null() || got["queue_requests"] == want["queue_requests"], "{got}");
    }
    assert!(printed.stderr.contains("bonded flows: 5 segments were lost, 0 came twice"), "{}", printed.stderr);

    let tshark = |arguments: &[&str]| run(Command::new("tshark").args(["-r", &pcap]).args(arguments), SUCCESS).stdout;
    assert_eq!(tshark(&["-Y", "_ws.malformed || docsis.hcs.status != 1"]), "");
    let records: Vec<Value> = serde_json::from_str(&tshark(&["-T", "jsonraw", "-j", "frame"])).unwrap();
    let written =
        Vec::from_iter(records.iter().map(|record| record["_source"]["layers"]["frame_raw"][0].as_str().unwrap()));
    for frames in flows.values() {
        assert_eq!(
            Vec::from_iter(written.iter().copied().filter(|&frame| frames.iter().any(|sent| sent == frame))),
            *frames
        );
    }
}

#[test]
fn a_toml_plan_names_the_flows_that_a_capture_does_not() {
    let directory = TempDir::new().unwrap();
    let tables = named_flows().into_iter().map(|v1::BondedFlow { flow_id, sids }| {
        format!(
            "[[flow]]\nid = {flow_id}\nsids = {:?}\n",
            Vec::from_iter(sids.iter().map(|at| [at.channel_id, at.sid]))
        )
    });
    let flows = save(directory.path(), "flows.toml", String::from_iter(tables));
    let (feed, plan) = (reference(CAPTURE, "sigmf-meta"), save_plan_without_flows(directory.path()));
    let arguments = ["decode", &feed, "--plan", &plan, "--plan", &flows, "--backend=cpu", "--jsonl=-"];
    assert_eq!(frames_in_json(&run(&mut headwater(&arguments), SUCCESS).reports()), frames_sent());
}

#[tokio::test]
async fn configure_names_the_flows_that_a_plan_does_not() {
    let directory = TempDir::new().unwrap();
    let plan = save_plan_without_flows(directory.path());
    let service = Service::start(&["--feed", &reference(CAPTURE, "sigmf-meta"), "--plan", &plan]);
    let client = service.client().await;

    client.configure(bonding_request(named_flows(), None)).await.unwrap();

    // Each of these would also turn reassembly off, if any part of it were applied.
    let refuse = async |flows, code, cause| {
        assert_refused(client.configure(bonding_request(flows, Some(false))).await, code, cause);
    };
    let flow = |channel_id, sid| v1::BondedFlow { flow_id: 1, sids: vec![v1::ChannelSid { channel_id, sid }] };
    refuse(vec![flow(1, 0x3E00)], Code::InvalidArgument, "channels[0]: bonding.flows[0].sids[0]: the SID").await;
    refuse(vec![flow(256, 1)], Code::InvalidArgument, "the channel ID").await;
    refuse(vec![flow(1, 1), flow(1, 1)], Code::InvalidArgument, "SID 1 of channel 1 is given twice").await;
    refuse(vec![flow(1, 1), flow(1, 2)], Code::InvalidArgument, "flow 1 is given twice").await;
    let sids = (3..=5).flat_map(|channel_id| (1..=11_000).map(move |sid| v1::ChannelSid { channel_id, sid })).collect();
    refuse(vec![v1::BondedFlow { flow_id: 1, sids }], Code::ResourceExhausted, "32768").await;

    let (reports, _) = read_to_end(subscribe(&client).await).await;
    let mut received = FramesByFlow::new();
    for frame in reports.iter().flat_map(|report| &report.frames) {
        if let Some(flow_id) = frame.flow_id {
            received.entry(flow_id.into()).or_default().push(const_hex::encode(&frame.data));
        }
    }
    assert_eq!(received, frames_sent());
    let after = status(&client).await;
    assert_eq!(after.bonding.unwrap().lost_segments, 5);
    assert_eq!(
        after.channels.iter().map(|channel| channel.frames).sum::<u64>(),
        reference_frames(CAPTURE).len() as u64
    );
}

#[tokio::test]
async fn with_reassembly_off_the_segments_hold_the_frames() {
    let service = Service::recording(CAPTURE, &[]);
    let client = service.client().await;
    client.configure(bonding_request(Vec::new(), Some(false))).await.unwrap();
    let (reports, _) = read_to_end(subscribe(&client).await).await;
    assert!(reports.iter().flat_map(|report| &report.frames).all(|frame| frame.flow_id.is_none()));

    let mut streams = BTreeMap::<u64, String>::new();
    for grant in grants_in_order() {
        let is_granted =
            |report: &&v1::Report| grant["channel_id"] == report.channel_id && grant["minislot"] == report.minislot;
        let payload = reports.iter().find(is_granted).unwrap().segment.as_ref().map(|segment| &segment.payload);
        streams.entry(grant["flow"].as_u64().unwrap()).or_default().extend(payload.map(const_hex::encode));
    }
    for (flow_id, frames) in frames_sent() {
        assert!(frames.iter().all(|frame| streams[&flow_id].contains(frame)), "flow {flow_id}");
    }
}
