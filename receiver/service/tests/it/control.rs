//! A MAC controller that configures a live port and sends it MAPs.

use headwater_client::v1::burst_profile::Interleaver;
use headwater_client::v1::{BurstStatus, ConfigureRequest, MapProblemKind};
use headwater_client::{Code, v1};
use headwater_engine::docsis::{BurstDescriptor, Message};
use headwater_engine::{Map, Ucd};

use crate::support::*;

/// A burst descriptor as a protobuf message. The API takes such typed messages as well as encoded DOCSIS frames.
fn typed_profile(burst: &BurstDescriptor) -> v1::BurstProfile {
    let name = format!("MODULATION_{:?}", burst.modulation).to_uppercase();
    v1::BurstProfile {
        iuc: burst.iuc.get().into(),
        modulation: v1::Modulation::from_str_name(&name).unwrap().into(),
        differential: burst.differential,
        preamble_bits: burst.preamble_bits.into(),
        preamble_offset_bits: burst.preamble_offset_bits.into(),
        // The enum counts: none (DOCSIS 1.x), QPSK0, QPSK1.
        preamble_type: i32::from(burst.advanced) + i32::from(burst.qpsk1_preamble),
        fec_t: burst.fec_t.into(),
        fec_k: burst.fec_k.into(),
        shortened_last_codeword: burst.shortened,
        scrambler_seed: burst.scrambler_seed.map(u32::from),
        max_burst_minislots: burst.max_minislots.into(),
        guard_symbols: burst.guard_symbols.into(),
        interleaver: Some(match burst.interleaver_depth {
            0 => Interleaver::InterleaverBlockBytes(burst.interleaver_block_bytes.into()),
            depth => Interleaver::InterleaverDepth(depth.into()),
        }),
        scdma: None,
    }
}

fn typed_ucd(ucd: &Ucd) -> v1::Ucd {
    v1::Ucd {
        channel_id: ucd.channel_id.into(),
        change_count: ucd.change_count.into(),
        minislot_ticks: ucd.minislot_ticks.into(),
        symbol_rate_hz: ucd.symbol_rate_hz,
        frequency_hz: ucd.frequency_hz,
        preamble_pattern: ucd.preamble.clone(),
        profiles: ucd.bursts.iter().map(typed_profile).collect(),
        scdma: None,
    }
}

fn typed_map(frame: &[u8]) -> v1::Map {
    let Ok(Message::Map(Map { channel_id, ucd_count, start_minislot, elements, .. })) = Message::parse(frame) else {
        panic!("not a MAP")
    };
    let elements = elements.iter().map(|element| v1::MapElement {
        sid: element.sid.get().into(),
        iuc: element.iuc.get().into(),
        offset_minislots: element.offset.into(),
    });
    v1::Map { channel_id: channel_id.into(), ucd_count: ucd_count.into(), start_minislot, elements: elements.collect() }
}

fn configure_typed(ucds: impl IntoIterator<Item = v1::Ucd>) -> ConfigureRequest {
    let channels = ucds.into_iter().map(|ucd| v1::ChannelConfig { form: Some(v1::channel_config::Form::Ucd(ucd)) });
    ConfigureRequest { channels: channels.collect(), ..Default::default() }
}

fn schedule_typed(maps: impl IntoIterator<Item = v1::Map>) -> v1::ScheduleRequest {
    let maps = maps.into_iter().map(|map| v1::Allocation { form: Some(v1::allocation::Form::Map(map)) });
    v1::ScheduleRequest { maps: maps.collect(), ..Default::default() }
}

#[tokio::test]
async fn a_controller_runs_a_port_with_typed_messages_while_another_channel_comes_and_goes() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    let ucd = typed_ucd(&scenario.channels[0].ucd);
    let anchor = Some(v1::FeedTime { sample: 0, timestamp: scenario.feed.timestamp });
    assert_eq!(
        client.configure(ConfigureRequest { anchor, ..configure_typed([ucd.clone()]) }).await.unwrap().time,
        None
    );
    let subscription = subscribe(&client).await;

    let (sender, mut responses) = client.schedule().await.unwrap();
    let request = schedule_typed(maps_of(&capture).iter().map(|frame| typed_map(frame)));
    sender.send(v1::ScheduleRequest { tick_interval_us: Some(2000), ..request }).await.unwrap();
    let answer = responses.message().await.unwrap().unwrap();
    assert_eq!((answer.request_number, answer.problems), (1, vec![]));

    let changes = [
        configure_typed([v1::Ucd { channel_id: 99, ..ucd }]),
        ConfigureRequest { remove_channel_ids: vec![99], ..configure_typed([]) },
    ];
    let mut thirds = capture.samples.chunks((sample_count(&capture) / 3 + 1) * SAMPLE_BYTES);
    for change in changes {
        service.send(thirds.next().unwrap());
        let time_update = responses.message().await.unwrap().unwrap();
        assert_eq!(time_update.request_number, 0);
        let time = time_update.time.unwrap();
        assert_eq!(time.timestamp, scenario.feed.timestamp.wrapping_add(time.sample as u32));
        assert!(client.configure(change).await.unwrap().time.unwrap().sample >= time.sample);
    }
    service.send(thirds.next().unwrap());
    assert_eq!(wait_for_sample(&client, sample_count(&capture)).await.channels.len(), 1);
    let (reports, end_code) = terminate_and_read(&mut service, subscription).await;
    assert_eq!(grpc_frames(&reports), simulated_frames(&capture));
    assert_eq!(reports.len(), capture.expected.len());
    assert_eq!(end_code, Code::Unavailable);
}

#[tokio::test]
async fn late_maps_are_served_while_their_samples_are_held() {
    /// The MAPs are sent when the feed has run for 70 ms.
    const LATE_SAMPLES: usize = 716_800;
    /// By default, a port holds the last 20 ms.
    const HELD_SAMPLES: usize = 204_800;

    let (scenario, capture) = simulation(0.08);
    let mut service = Service::live_with_timestamp(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    client.configure(configure_request([ucd_of(&capture)])).await.unwrap();
    let subscription = subscribe(&client).await;
    let (early, rest) = capture.samples.split_at(LATE_SAMPLES * SAMPLE_BYTES);
    service.send(early);
    wait_for_sample(&client, LATE_SAMPLES).await;

    let problems = schedule(&client, schedule_request(maps_of(&capture))).await.problems;
    assert!(problems.iter().all(|problem| problem.kind() == MapProblemKind::Late));
    assert!(problems.len() > capture.plan.len() / 2 && problems.len() < maps_of(&capture).len());
    service.send(rest);
    assert_eq!(wait_for_sample(&client, sample_count(&capture)).await.maps.unwrap().late, problems.len() as u64);
    let (reports, _) = terminate_and_read(&mut service, subscription).await;
    assert_eq!((reports.len(), reports[0].status()), (capture.expected.len(), BurstStatus::NoSamples));
    let was_held = |report: &v1::Report| report.time.unwrap().sample > (LATE_SAMPLES - HELD_SAMPLES) as i64;
    let held = Vec::from_iter(reports.iter().zip(&capture.expected).filter(|(got, _)| was_held(got)));
    assert!(held.len() > reports.len() / 4);
    for (got, want) in held {
        assert_eq!(got.frames.len(), want.frames.len(), "{got:?}");
    }
}

#[tokio::test]
async fn bad_requests_are_answered_counted_and_change_nothing() {
    let (scenario, capture) = simulation(0.005);
    let service = Service::live(TCP_FEED, &scenario, &[]);
    let client = service.client().await;
    let good = typed_ucd(&scenario.channels[0].ucd);
    let with_fec_t = |fec_t| v1::Ucd { profiles: vec![v1::BurstProfile { fec_t, ..good.profiles[1] }], ..good.clone() };
    let encoded = |frame: &[u8]| configure_request([frame.to_vec()]);
    for (request, code, cause) in [
        (
            configure_typed([good.clone(), with_fec_t(300)]),
            Code::InvalidArgument,
            "channels[1]: ucd.profiles[0].fec_t is 300",
        ),
        (configure_typed([good.clone(), with_fec_t(17)]), Code::InvalidArgument, "is 17, but must be 0 to 16"),
        (configure_typed([v1::Ucd { frequency_hz: 80_000_000, ..good.clone() }]), Code::InvalidArgument, "channels[0]"),
        (encoded(&ucd_of(&capture)[..40]), Code::InvalidArgument, "ucd_frame"),
        (encoded(&maps_of(&capture)[0]), Code::InvalidArgument, "ucd_frame"),
        (
            ConfigureRequest { remove_channel_ids: vec![9], ..configure_typed([good.clone()]) },
            Code::NotFound,
            "channel 9",
        ),
        (configure_typed(vec![good.clone(); 513]), Code::InvalidArgument, "limit is 512"),
    ] {
        assert_refused(client.configure(request).await, code, cause);
    }
    assert_eq!(status(&client).await.channels, []);

    client.configure(configure_typed(vec![good; 512])).await.unwrap();
    let map = typed_map(&maps_of(&capture)[0]);
    let with_bad_sid = v1::Map { elements: vec![v1::MapElement { sid: 70_000, ..Default::default() }], ..map.clone() };
    let request = schedule_typed([map.clone(), map.clone(), with_bad_sid, v1::Map { channel_id: 200, ..map }]);
    let problems = schedule(&client, request).await.problems;
    let kinds = Vec::from_iter(problems.iter().map(|problem| (problem.index, problem.kind())));
    assert_eq!(kinds, [(1, MapProblemKind::Overlapping), (2, MapProblemKind::Illegal), (3, MapProblemKind::Illegal)]);
    assert!(problems[1].reason.starts_with("map.elements[0].sid is 70000"));
    assert_eq!(status(&client).await.maps, Some(v1::MapCounts { received: 4, late: 0, overlapping: 1, illegal: 2 }));
}
