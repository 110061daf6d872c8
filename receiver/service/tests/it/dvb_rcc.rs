//! DVB-RCC from the command line and through gRPC.

use headwater_client::v1::channel_config::Form;
use headwater_client::{Code, v1};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

const CAPTURE: &str = "dvb-rcc";

#[test]
fn decode_gives_cells_messages_and_corrections() {
    let source = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.toml");
    let Printed { stdout: lines, stderr: summary } =
        run(&mut headwater(&["decode", &source, "--plan", &plan, "--backend=cpu", "--jsonl=-"]), SUCCESS);
    let reports = json_lines(&lines);
    let expected = expected(CAPTURE);
    assert_eq!((reports.len(), json_frames(&reports)), (expected.len(), json_frames(&expected)));
    for want in &expected {
        let got = report_for(&reports, want);
        assert_eq!(got["message"], want["message"]);
        assert_eq!(got["feedback"]["reception_indicator"], want["status"] == "ok");
    }
    let first = reports.iter().find(|report| report["channel_id"] == 2).unwrap();
    assert_eq!(first["feedback"]["time_offset_value"], 2491);
    assert_eq!(first["feedback"]["power_control_setting"], -5);
    let sign_on = r#"{"message_type":4,"name":"sign_on_response","protocol_version":2,
                      "mac_address":"020000c77935","fields":{"retry_count":1}}"#;
    assert_eq!(first["mac_message"], serde_json::from_str::<Value>(sign_on).unwrap());
    assert!(!summary.contains("warning"), "{summary}");
}

#[test]
fn a_feed_carries_dvb_rcc_beside_docsis() {
    let directory = TempDir::new().unwrap();
    let directory = directory.path();
    let advice = run_in(directory, "simulate dvb-rcc-docsis --out x", SUCCESS).stderr;
    let command = advice.split_once("to decode it: headwater ").unwrap().1.trim();
    assert_eq!(command, "decode x.sigmf-meta --plan x.plan.pcap --plan x.plan.toml");
    let reports = run_in(directory, &format!("{command} --backend=cpu --jsonl=- --pcap=x.pcapng"), SUCCESS).reports();
    let received = json_frames(&reports);
    let sent = json_frames(&read_json_lines(directory.join("x.expected.jsonl")));
    assert!(sent.len() > 100 && sent.iter().all(|frame| received.contains(frame)));

    let toml = std::fs::read_to_string(directory.join("x.plan.toml")).unwrap();
    save(directory, "x.plan.toml", toml.replace("id = 2", "id = 1"));
    let message = run_in(directory, command, FAILURE).stderr;
    assert!(message.contains("channel 1: a channel of another standard has this ID"));
    save(directory, "x.plan.toml", toml.replace("21300000", "50 MHz"));
    let message = run_in(directory, "decode x.sigmf-meta --plan x.plan.toml", FAILURE).stderr;
    assert!(message.contains("no channel lies inside the feed's band"));
}

#[tokio::test]
async fn a_controller_configures_a_channel_and_receives_its_slots() {
    let service = Service::start(&["--feed", &reference(CAPTURE, "sigmf-meta")]);
    let client = service.client().await;
    let configure = |bit_rate| {
        let channel = v1::DvbRccChannel {
            channel_id: 2,
            frequency_hz: 19_000_000,
            bit_rate,
            first_slot_s: 0.001,
            slots: Some(36),
            ranging_slots: vec![1],
            target_power_dbfs: Some(-25.0),
            ..Default::default()
        };
        let channels = vec![v1::ChannelConfig { form: Some(Form::DvbRcc(channel)) }];
        client.configure(v1::ConfigureRequest { channels, ..Default::default() })
    };
    let cause = "dvb_rcc.bit_rate is 1000000, but must be 256000";
    assert_refused(configure(1_000_000).await, Code::InvalidArgument, cause);
    configure(1_544_000).await.unwrap();
    let (reports, end_code) = read_to_end(subscribe(&client).await).await;
    let sent = Vec::from_iter(expected(CAPTURE).into_iter().filter(|line| line["channel_id"] == 2));
    assert_eq!(end_code, Code::Ok);
    assert_eq!(reports.len(), sent.len());
    assert_eq!(grpc_frames(&reports), json_frames(&sent));
    let feedback =
        v1::SlotFeedback { reception_indicator: true, time_offset_value: Some(2491), power_control_setting: Some(5) };
    assert_eq!(reports[0].feedback, Some(feedback));
    assert_eq!(sent[0]["message"], const_hex::encode(&reports[0].message));
    assert_eq!(reports[0].mac_message.as_ref().unwrap().fields["retry_count"], 1);
}
