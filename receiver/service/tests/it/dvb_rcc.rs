use headwater_client::v1::channel_config::Form;
use headwater_client::{Code, v1};
use tempfile::TempDir;

use super::service::*;
use super::*;

const NAME: &str = "dvb-rcc";

#[test]
fn decode_gives_cells_messages_and_corrections() {
    let (source, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.toml"));
    let (lines, summary) = run(&mut headwater(&["decode", &source, "--plan", &plan, "--backend=cpu", "--jsonl=-"]), 0);
    let (reports, expected) = (json_lines(&lines), expected(NAME));
    assert_eq!((reports.len(), frames_in(&reports)), (expected.len(), frames_in(&expected)));
    for want in &expected {
        let got =
            reports.iter().find(|got| ["channel_id", "minislot"].iter().all(|key| got[key] == want[key])).unwrap();
        assert_eq!(got["message"], want["message"]);
        assert_eq!(got["feedback"]["reception_indicator"], want["status"] == "ok");
    }
    let first = reports.iter().find(|report| report["channel_id"] == 2).unwrap();
    assert_eq!(
        (&first["feedback"]["time_offset_value"], &first["feedback"]["power_control_setting"]),
        (&2491.into(), &(-5).into())
    );
    let sign_on = r#"{"message_type":4,"name":"sign_on_response","protocol_version":2,
                      "mac_address":"020000c77935","fields":{"retry_count":1}}"#;
    assert_eq!(first["mac_message"], serde_json::from_str::<Value>(sign_on).unwrap());
    assert!(!summary.contains("warning"), "{summary}");
}

#[test]
fn a_feed_carries_dvb_rcc_beside_docsis() {
    let directory = TempDir::new().unwrap();
    let here = |arguments: &str, code| {
        run(headwater(&Vec::from_iter(arguments.split(' '))).current_dir(directory.path()), code)
    };
    let (_, advice) = here("simulate dvb-rcc-docsis --out x", 0);
    let command = advice.split_once("to decode it: headwater ").unwrap().1.trim();
    assert_eq!(command, "decode x.sigmf-meta --plan x.plan.pcap --plan x.plan.toml");
    let frames = frames_in(&json_lines(&here(&format!("{command} --backend=cpu --jsonl=- --pcap=x.pcapng"), 0).0));
    let sent = frames_in(&json_lines(&std::fs::read_to_string(directory.path().join("x.expected.jsonl")).unwrap()));
    assert!(sent.len() > 100 && sent.iter().all(|frame| frames.contains(frame)));

    let toml = std::fs::read_to_string(directory.path().join("x.plan.toml")).unwrap();
    save(directory.path(), "x.plan.toml", toml.replace("id = 2", "id = 1"));
    assert!(here(command, 1).1.contains("channel 1: a channel of another standard has this ID"));
    save(directory.path(), "x.plan.toml", toml.replace("21300000", "50 MHz"));
    assert!(here("decode x.sigmf-meta --plan x.plan.toml", 1).1.contains("no channel lies inside the feed's band"));
}

#[tokio::test]
async fn a_controller_configures_a_channel_and_hears_its_slots() {
    let service = Service::start(&["--feed", &reference(NAME, "sigmf-meta")]);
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
    let (code, why) = refusal(configure(1_000_000).await);
    assert!(code == Code::InvalidArgument && why.contains("dvb_rcc.bit_rate is 1000000, but must be 256000"), "{why}");
    configure(1_544_000).await.unwrap();
    let (reports, end) = drain(client.subscribe(Default::default()).await.unwrap()).await;
    let sent = Vec::from_iter(expected(NAME).into_iter().filter(|line| line["channel_id"] == 2));
    assert_eq!((end, reports.len(), frames_of(&reports)), (Code::Ok, sent.len(), frames_in(&sent)));
    let feedback =
        v1::SlotFeedback { reception_indicator: true, time_offset_value: Some(2491), power_control_setting: Some(5) };
    assert_eq!(reports[0].feedback, Some(feedback));
    assert_eq!(sent[0]["message"], const_hex::encode(&reports[0].message));
    assert_eq!(reports[0].mac_message.as_ref().unwrap().fields["retry_count"], 1);
}
