//! RADSL from the command line and through gRPC.

use std::io::Write;

use headwater_client::v1::channel_config::Form;
use headwater_client::v1::{self, LineState};
use headwater_client::{Client, Code, Error};
use headwater_engine::radsl::Constellation;
use headwater_phy::Complex32;
use headwater_sim::{Capture, Line, Scenario, Simulation};
use tempfile::TempDir;

use crate::support::*;

#[test]
fn simulated_lines_decode_with_their_margins() {
    let directory = TempDir::new().unwrap();
    let directory = directory.path();
    run_in(directory, "simulate radsl --duration 160ms", SUCCESS);
    let printed = run_in(directory, "decode radsl.sigmf-meta --plan radsl.plan.toml --backend=cpu --jsonl=-", SUCCESS);
    let reports = printed.reports();
    let sent = read_json_lines(directory.join("radsl.expected.jsonl"));
    assert!(sent.len() > 100 && json_frames(&reports) == json_frames(&sent));
    assert!(reports.iter().all(|report| (3.0..10.0).contains(&report["margin"]["snr_margin_db"].as_f64().unwrap())));
    let summary = printed.stderr;
    assert!(summary.contains("line 8: data at 1088.0 kbit/s; SNR") && !summary.contains("warning"), "{summary}");

    // This recording ends during the start-up.
    run_in(directory, "simulate radsl --duration 20ms", SUCCESS);
    let summary = run_in(directory, "decode radsl.sigmf-meta --plan radsl.plan.toml --backend=cpu", SUCCESS).stderr;
    assert!(summary.contains("no line is in data mode"));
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

/// The test plays the controller, which carries each line's precoder taps from the receiver to the simulated far end.
#[tokio::test]
async fn a_controller_closes_the_precoder_loop() {
    let line = |constellation| Line { waits_for_precoder: true, bridged_taps: 2, ..Line::new(136_000, constellation) };
    let scenario = Scenario::of_lines(vec![line(Constellation::Cap16), line(Constellation::Cap256)], 0.3);
    let mut service = Service::live("-", &scenario, &["--lines=2"]);
    let client = service.client().await;
    let cause = "radsl.constellation is `512`, but must be 8er, 8,";
    assert_refused(configure(&client, 1, "512").await, Code::InvalidArgument, cause);
    configure(&client, 1, "16").await.unwrap();
    configure(&client, 2, "256").await.unwrap();
    let subscription = subscribe(&client).await;

    let mut simulation = Simulation::new(&scenario, 1).unwrap();
    let mut sent = Capture::default();
    let mut feed = service.child.stdin.take().unwrap();
    let mut states = Vec::new();
    while let Some(block) = simulation.next() {
        feed.write_all(&block.samples).unwrap();
        sent.expected.extend(block.expected);
        for channel in wait_for_sample(&client, block.first_sample as usize).await.channels {
            let line = channel.line.unwrap();
            if channel.channel_id == 1 {
                states.push(line.state());
            }
            // The precoder's taps are sent late, so that the lines are seen to wait for them.
            if let Some(v1::Precoder { in_phase, quadrature }) = line.precoder
                && block.first_sample > 90_000
            {
                let taps = Vec::from_iter(in_phase.into_iter().zip(quadrature).map(|(re, im)| Complex32::new(re, im)));
                assert!(taps.len() == 16 && taps[0].norm() > 0.1);
                simulation.send_precoder(channel.channel_id as u8, &taps);
            }
        }
    }
    drop(feed);
    let (reports, end_code) = read_to_end(subscription).await;
    assert!(end_code == Code::Ok && reports.len() > 200 && grpc_frames(&reports) == simulated_frames(&sent));
    assert!(reports.iter().all(|report| (report.margin.unwrap().snr_margin_db - 6.0).abs() < 1.5));
    states.dedup();
    assert_eq!(
        states,
        [LineState::Silent, LineState::Alerted, LineState::Trained, LineState::Locking, LineState::Data]
    );
}
