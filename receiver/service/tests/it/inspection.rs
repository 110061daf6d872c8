//! Signal quality, levels in dBmV, failed bursts and the release of SIDs.

use headwater_client::v1::BurstStatus;
use headwater_client::{Code, v1};
use headwater_sim::{Capture, Impulses, Scenario};
use tempfile::TempDir;

use crate::support::*;

fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f32>() / values.len() as f32
}

#[tokio::test]
async fn signal_quality_sums_up_the_reports() {
    let service = Service::recording("qam64-atdma", &["--full-scale-dbmv", "-3.5dBmV"]);
    let client = service.client().await;
    let (reports, _) = read_to_end(subscribe(&client).await).await;
    assert!(reports.iter().all(|report| report.power_dbmv == report.power_dbfs.map(|level| level - 3.5)));
    let quality = client.signal_quality(Default::default()).await.unwrap();

    let is_unicast = |report: &&v1::Report| report.sid < 0x3E00;
    assert!(quality.sids.len() >= 3);
    for sid in &quality.sids {
        let bursts = Vec::from_iter(reports.iter().filter(|report| report.sid == sid.sid && report.mer_db.is_some()));
        assert_eq!(
            (sid.bursts, sid.failed_bursts, sid.last_burst),
            (bursts.len() as u64, 0, bursts.last().unwrap().time)
        );
        assert!((sid.mer_db.unwrap() - mean(bursts.iter().map(|burst| burst.mer_db()))).abs() < 0.01);
        assert!((sid.power_dbmv.unwrap() - mean(bursts.iter().map(|burst| burst.power_dbmv()))).abs() < 0.01);
        assert!(
            (sid.timing_error_ns.unwrap() - mean(bursts.iter().map(|burst| burst.timing_error_ns() as f32))).abs()
                < 0.01
        );
        assert_eq!(sid.ranging, bursts.iter().rev().find_map(|burst| burst.ranging.clone()));
        assert_eq!(sid.microreflections_dbc, sid.ranging.as_ref().map(|ranging| ranging.main_tap_ratio_db.min(50.0)));
    }
    let [channel] = &quality.channels[..] else { panic!("{quality:?}") };
    let clean: u32 =
        reports.iter().filter(is_unicast).filter_map(|report| report.codewords).map(|counts| counts.clean).sum();
    assert_eq!(channel.codewords.unwrap().clean, u64::from(clean));
    assert_eq!(channel.noise_floor_dbmv, Some(channel.noise_floor_dbfs.unwrap() - 3.5));
    for (iuc, counts) in [(1, channel.requests), (2, channel.request_data), (3, channel.initial_ranging)] {
        let contention = Vec::from_iter(reports.iter().filter(|report| report.iuc == iuc && !is_unicast(report)));
        let count = |status| contention.iter().filter(|report| report.status() == status).count() as u64;
        let v1::ContentionUse { total: Some(total), used: Some(used), collided: Some(collided) } = counts.unwrap()
        else {
            panic!()
        };
        assert_eq!((total.opportunities, used.opportunities), (contention.len() as u64, count(BurstStatus::Ok)));
        assert_eq!(collided.opportunities, total.opportunities - used.opportunities - count(BurstStatus::NoEnergy));
    }
    assert!(channel.requests.unwrap().used.unwrap().minislots > 0 && channel.unicast_minislots > 100);

    let one_sid = v1::GetSignalQualityRequest { sids: vec![quality.sids[1].sid], ..Default::default() };
    assert_eq!(client.signal_quality(one_sid).await.unwrap().sids, quality.sids[1..2]);
    let channels_only = v1::GetSignalQualityRequest { channels_only: true, ..Default::default() };
    assert_eq!(client.signal_quality(channels_only).await.unwrap().sids, []);
}

#[tokio::test]
async fn many_sids_come_in_pages_and_leave_when_they_are_released() {
    let mut scenario = Scenario::named("full-port").unwrap();
    scenario.channels.truncate(6);
    scenario.traffic.modems = 700;
    scenario.traffic.packet_bytes = vec![64];
    scenario.duration_s = 0.09;
    let capture = Capture::new(&scenario, 1).unwrap();
    let directory = TempDir::new().unwrap();
    let plan = save(directory.path(), "plan.pcap", pcap_of(capture.plan.clone()));
    let mut service = Service::live_with_timestamp("-", &scenario, &["--lossless", "--plan", &plan]);
    let client = service.client().await;
    tokio::spawn(read_to_end(subscribe(&client).await));
    let mut feed = service.child.stdin.take().unwrap();
    let samples = sample_count(&capture);
    let _feed =
        tokio::task::spawn_blocking(move || std::io::Write::write_all(&mut feed, &capture.samples).map(|()| feed))
            .await;
    wait_for_sample(&client, samples).await;

    let listed = async || {
        let sids = client.signal_quality(Default::default()).await.unwrap().sids;
        Vec::from_iter(sids.iter().map(|entry| v1::ChannelSid { channel_id: entry.channel_id, sid: entry.sid }))
    };
    let all = listed().await;
    assert!(
        all.len() == 4200 && all.is_sorted_by(|a, b| (a.channel_id, a.sid) < (b.channel_id, b.sid)),
        "{}",
        all.len()
    );

    let release =
        |released: Vec<v1::ChannelSid>| client.update_sids(v1::UpdateSidsRequest { released, ..Default::default() });
    assert_refused(
        release(vec![all[0], v1::ChannelSid { channel_id: 9, sid: 1 }]).await,
        Code::NotFound,
        "released[1]",
    );
    assert_refused(release(vec![v1::ChannelSid { channel_id: 1, sid: 0x3FFF }]).await, Code::InvalidArgument, "16383");
    assert_refused(release(vec![all[0]; 16_385]).await, Code::InvalidArgument, "the limit is 16384");
    assert_eq!(listed().await, all);
    release(vec![all[0]; 16_384]).await.unwrap();
    client.configure(v1::ConfigureRequest { remove_channel_ids: vec![6], ..Default::default() }).await.unwrap();
    assert_eq!(listed().await, all[1..3500]);
}

#[tokio::test]
async fn failed_bursts_have_the_same_bytes_in_the_api_and_in_decode_and_only_on_request() {
    let mut scenario = Scenario { duration_s: 0.02, ..Scenario::named("plant-impulses").unwrap() };
    scenario.impairments.impulses = Some(Impulses { rate_hz: 1e3, length_s: 60e-6, jitter: 0.5, level_db: 0.0 });
    let directory = TempDir::new().unwrap();
    let [feed, plan] = save_recording(directory.path(), &scenario, &Capture::new(&scenario, 1).unwrap());
    let decode = |flags: &[&str]| {
        run(headwater(&["decode", &feed, "--plan", &plan, "--jsonl=-", "--backend=cpu"]).args(flags), SUCCESS)
    };
    assert!(!decode(&[]).stdout.contains("failed_burst"));
    let printed = decode(&["--failed-bytes", "--full-scale-dbmv=30"]);
    assert!(
        printed.stderr.contains("impulses a second, of ") && printed.stderr.contains(" dBmV ("),
        "{}",
        printed.stderr
    );
    let decoded = Vec::from_iter(printed.reports().into_iter().filter(|report| report["failed_burst"].is_object()));

    let service = Service::start(&["--feed", &feed, "--plan", &plan]);
    let client = service.client().await;
    let mut stream = client.watch_failed_bursts(Default::default()).await.unwrap();
    let mut watched = Vec::new();
    while let Some(batch) = stream.message().await.unwrap() {
        watched.extend(batch.reports);
    }
    assert!(watched.len() >= 5 && watched.len() == decoded.len());
    for (report, json) in watched.iter().zip(&decoded) {
        let failed = report.failed_burst.as_ref().unwrap();
        assert_eq!(json["failed_burst"]["data"], const_hex::encode(&failed.data));
        assert!((json["power_dbmv"].as_f64().unwrap() - f64::from(report.power_dbfs()) - 30.0).abs() < 0.01);
        for (codeword, json) in failed.codewords.iter().zip(json["failed_burst"]["codewords"].as_array().unwrap()) {
            let status = codeword.status().as_str_name().trim_start_matches("CODEWORD_STATUS_").to_lowercase();
            assert_eq!(
                *json,
                serde_json::json!({ "offset": codeword.offset, "length": codeword.length, "status": status })
            );
        }
    }
    let (all, _) = read_to_end(subscribe(&client).await).await;
    assert!(all.iter().all(|report| report.failed_burst.is_none() && report.power_dbmv.is_none()));
    let failed_bursts: u64 =
        client.signal_quality(Default::default()).await.unwrap().sids.iter().map(|sid| sid.failed_bursts).sum();
    assert_eq!(failed_bursts, all.iter().filter(|report| report.status() != BurstStatus::Ok).count() as u64);
}
