use std::io::Write;

use headwater_client::v1::channel_config::Form;
use headwater_client::v1::{self, LineState};
use headwater_client::{Client, Code, Error};
use headwater_engine::radsl::Constellation;
use headwater_phy::Complex32;
use headwater_sim::{Capture, Line, Scenario, Simulation};
use tempfile::TempDir;

use super::service::*;
use super::*;

#[test]
fn simulated_lines_decode_with_their_margins() {
    let directory = TempDir::new().unwrap();
    let here = |arguments: &str| run(headwater(&Vec::from_iter(arguments.split(' '))).current_dir(directory.path()), 0);
    here("simulate radsl --duration 160ms");
    let (lines, summary) = here("decode radsl.sigmf-meta --plan radsl.plan.toml --backend=cpu --jsonl=-");
    let sent = json_lines(&std::fs::read_to_string(directory.path().join("radsl.expected.jsonl")).unwrap());
    let reports = json_lines(&lines);
    assert!(sent.len() > 100 && frames_in(&reports) == frames_in(&sent));
    assert!(reports.iter().all(|report| (3.0..10.0).contains(&report["margin"]["snr_margin_db"].as_f64().unwrap())));
    assert!(summary.contains("line 8: data at 1088.0 kbit/s; SNR") && !summary.contains("warning"), "{summary}");
    here("simulate radsl --duration 20ms");
    assert!(here("decode radsl.sigmf-meta --plan radsl.plan.toml --backend=cpu").1.contains("no line is in data mode"));
}

async fn configure(client: &Client, channel_id: u32, constellation: &str) -> Result<v1::ConfigureResponse, Error> {
    let line = v1::RadslChannel {
        channel_id,
        symbol_rate: 136_000,
        constellation: constellation.into(),
        ..Default::default()
    };
    let channels = vec![v1::ChannelConfig { form: Some(Form::Radsl(line)) }];
    client.configure(v1::ConfigureRequest { channels, ..Default::default() }).await
}

#[tokio::test]
async fn a_controller_closes_the_precoder_loop() {
    let line = |constellation| Line { waits_for_precoder: true, bridged_taps: 2, ..Line::new(136_000, constellation) };
    let scenario = Scenario::of_lines(vec![line(Constellation::Cap16), line(Constellation::Cap256)], 0.3);
    let mut service = Service::live("-", &scenario, &["--lines=2"]);
    let client = service.client().await;
    let (code, why) = refusal(configure(&client, 1, "512").await);
    assert!(
        code == Code::InvalidArgument && why.contains("radsl.constellation is `512`, but must be 8er, 8,"),
        "{why}"
    );
    configure(&client, 1, "16").await.unwrap();
    configure(&client, 2, "256").await.unwrap();
    let subscription = client.subscribe(Default::default()).await.unwrap();

    let (mut simulation, mut sent) = (Simulation::new(&scenario, 1).unwrap(), Capture::default());
    let (mut feed, mut states) = (service.child.stdin.take().unwrap(), Vec::new());
    while let Some(block) = simulation.next() {
        feed.write_all(&block.samples).unwrap();
        sent.expected.extend(block.expected);
        for channel in fed_until(&client, block.first_sample as usize).await.channels {
            let line = channel.line.unwrap();
            states.extend((channel.channel_id == 1).then(|| line.state()));
            // The far ends wait longer than they must.
            if let Some(v1::Precoder { in_phase, quadrature }) = line.precoder.filter(|_| block.first_sample > 90_000) {
                let taps = Vec::from_iter(in_phase.into_iter().zip(quadrature).map(|(re, im)| Complex32::new(re, im)));
                assert!(taps.len() == 16 && taps[0].norm() > 0.1);
                simulation.send_precoder(channel.channel_id as u8, &taps);
            }
        }
    }
    drop(feed);
    let (reports, end) = drain(subscription).await;
    assert!(end == Code::Ok && reports.len() > 200 && frames_of(&reports) == frames_sent(&sent));
    assert!(reports.iter().all(|report| (report.margin.unwrap().snr_margin_db - 6.0).abs() < 1.5));
    states.dedup();
    assert_eq!(
        states,
        [LineState::Silent, LineState::Alerted, LineState::Trained, LineState::Locking, LineState::Data]
    );
}
