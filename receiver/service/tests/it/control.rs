use headwater_client::v1::{BurstStatus, ConfigureRequest, MapProblemKind, burst_profile::Interleaver};
use headwater_client::{Code, v1};
use headwater_engine::docsis::{BurstDescriptor, Message};
use headwater_engine::{Map, Ucd};

use super::service::*;

const TCP: &str = "tcp-listen://127.0.0.1:0";

fn typed_profile(burst: &BurstDescriptor) -> v1::BurstProfile {
    let name = format!("MODULATION_{:?}", burst.modulation).to_uppercase();
    v1::BurstProfile {
        iuc: burst.iuc.get().into(),
        modulation: v1::Modulation::from_str_name(&name).unwrap().into(),
        differential: burst.differential,
        preamble_bits: burst.preamble_bits.into(),
        preamble_offset_bits: burst.preamble_offset_bits.into(),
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

fn channels(ucds: impl IntoIterator<Item = v1::Ucd>) -> ConfigureRequest {
    let channels = ucds.into_iter().map(|ucd| v1::ChannelConfig { form: Some(v1::channel_config::Form::Ucd(ucd)) });
    ConfigureRequest { channels: channels.collect(), ..Default::default() }
}

fn maps(maps: impl IntoIterator<Item = v1::Map>) -> v1::ScheduleRequest {
    let maps = maps.into_iter().map(|map| v1::Allocation { form: Some(v1::allocation::Form::Map(map)) });
    v1::ScheduleRequest { maps: maps.collect(), ..Default::default() }
}

#[tokio::test]
async fn a_controller_runs_a_port_with_typed_messages_while_another_channel_comes_and_goes() {
    let (scenario, capture) = simulation(0.02);
    let mut service = Service::live(TCP, &scenario, &[]);
    let (client, ucd) = (service.client().await, typed_ucd(&scenario.channels[0].ucd));
    let anchor = Some(v1::FeedTime { sample: 0, timestamp: scenario.feed.timestamp });
    assert_eq!(client.configure(ConfigureRequest { anchor, ..channels([ucd.clone()]) }).await.unwrap().time, None);
    let subscription = client.subscribe(Default::default()).await.unwrap();

    let (sender, mut responses) = client.schedule().await.unwrap();
    let request = maps(capture.plan[1..].iter().map(|frame| typed_map(frame)));
    sender.send(v1::ScheduleRequest { tick_interval_us: Some(2000), ..request }).await.unwrap();
    let answer = responses.message().await.unwrap().unwrap();
    assert_eq!((answer.request_number, answer.problems), (1, vec![]));

    let changes = [
        channels([v1::Ucd { channel_id: 99, ..ucd }]),
        ConfigureRequest { remove_channel_ids: vec![99], ..channels([]) },
    ];
    let mut thirds = capture.samples.chunks(capture.samples.len() / 12 * 4 + 4);
    for change in changes {
        service.send(thirds.next().unwrap());
        let tick = responses.message().await.unwrap().unwrap();
        let time = tick.time.unwrap();
        assert_eq!(
            (tick.request_number, time.timestamp),
            (0, scenario.feed.timestamp.wrapping_add(time.sample as u32))
        );
        assert!(client.configure(change).await.unwrap().time.unwrap().sample >= time.sample);
    }
    service.send(thirds.next().unwrap());
    assert_eq!(fed_until(&client, capture.samples.len() / 4).await.channels.len(), 1);
    let ((), (reports, end)) = tokio::join!(service.terminate(), drain(subscription));
    assert_eq!(
        (frames_of(&reports), reports.len(), end),
        (frames_sent(&capture), capture.expected.len(), Code::Unavailable)
    );
}

#[tokio::test]
async fn late_maps_are_served_while_their_samples_are_held() {
    let (scenario, capture) = simulation(0.08);
    let timestamp = format!("--timestamp={}", scenario.feed.timestamp);
    let mut service = Service::live(TCP, &scenario, &[&timestamp]);
    let client = service.client().await;
    client
        .configure(ConfigureRequest { channels: vec![ucd_frame(&capture.plan[0])], ..Default::default() })
        .await
        .unwrap();
    let subscription = client.subscribe(Default::default()).await.unwrap();
    let (early, rest) = capture.samples.split_at(4 * 716_800);
    service.send(early);
    fed_until(&client, 716_800).await;

    let problems = schedule(&client, map_frames(&capture.plan[1..])).await.problems;
    assert!(problems.iter().all(|problem| problem.kind() == MapProblemKind::Late));
    assert!(problems.len() > capture.plan.len() / 2 && problems.len() < capture.plan.len() - 1);
    service.send(rest);
    assert_eq!(fed_until(&client, capture.samples.len() / 4).await.maps.unwrap().late, problems.len() as u64);
    let ((), (reports, _)) = tokio::join!(service.terminate(), drain(subscription));
    assert_eq!((reports.len(), reports[0].status()), (capture.expected.len(), BurstStatus::NoSamples));
    let held = reports.iter().zip(&capture.expected).filter(|(got, _)| got.time.unwrap().sample > 716_800 - 204_800);
    assert!(held.clone().count() > reports.len() / 4);
    held.for_each(|(got, want)| assert_eq!(got.frames.len(), want.frames.len(), "{got:?}"));
}

#[tokio::test]
async fn bad_requests_are_answered_counted_and_change_nothing() {
    let (scenario, capture) = simulation(0.005);
    let service = Service::live(TCP, &scenario, &[]);
    let (client, good) = (service.client().await, typed_ucd(&scenario.channels[0].ucd));
    let with_t = |fec_t| v1::Ucd { profiles: vec![v1::BurstProfile { fec_t, ..good.profiles[1] }], ..good.clone() };
    let raw = |frame: &[u8]| ConfigureRequest { channels: vec![ucd_frame(frame)], ..Default::default() };
    for (request, code, cause) in [
        (channels([good.clone(), with_t(300)]), Code::InvalidArgument, "channels[1]: ucd.profiles[0].fec_t is 300"),
        (channels([good.clone(), with_t(17)]), Code::InvalidArgument, "is 17, but must be 0 to 16"),
        (channels([v1::Ucd { frequency_hz: 80_000_000, ..good.clone() }]), Code::InvalidArgument, "channels[0]"),
        (raw(&capture.plan[0][..40]), Code::InvalidArgument, "ucd_frame"),
        (raw(&capture.plan[1]), Code::InvalidArgument, "ucd_frame"),
        (ConfigureRequest { remove_channel_ids: vec![9], ..channels([good.clone()]) }, Code::NotFound, "channel 9"),
        (channels(vec![good.clone(); 513]), Code::InvalidArgument, "limit is 512"),
    ] {
        let refusal = refusal(client.configure(request).await);
        assert!(refusal.0 == code && refusal.1.contains(cause), "{refusal:?}");
    }
    assert_eq!(status(&client).await.channels, []);

    client.configure(channels(vec![good; 512])).await.unwrap();
    let map = typed_map(&capture.plan[1]);
    let wild = v1::Map { elements: vec![v1::MapElement { sid: 70_000, ..Default::default() }], ..map.clone() };
    let request = maps([map.clone(), map.clone(), wild, v1::Map { channel_id: 200, ..map }]);
    let problems = schedule(&client, request).await.problems;
    let kinds = Vec::from_iter(problems.iter().map(|problem| (problem.index, problem.kind())));
    assert_eq!(kinds, [(1, MapProblemKind::Overlapping), (2, MapProblemKind::Illegal), (3, MapProblemKind::Illegal)]);
    assert!(problems[1].reason.starts_with("map.elements[0].sid is 70000"));
    assert_eq!(status(&client).await.maps, Some(v1::MapCounts { received: 4, late: 0, overlapping: 1, illegal: 2 }));
}
