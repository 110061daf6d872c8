//! Both sides of each of a port's limits.

use headwater_engine::docsis::{Iuc, Map, MapElement, Message, Sid};
use headwater_engine::dvb_rcc::{Grade, MAX_SLOTS_PER_GAP, Plan};
use headwater_engine::{Accepted, MapError, PlannedChannel, Port, PortConfig, Refusal, Ucd};
use headwater_phy::{Encoding, SampleFormat};
use headwater_sim::profiles;

use crate::support::*;

const CENTRE_HZ: u32 = 20_000_000;
const GRANT_MINISLOTS: u32 = 40;

fn default_config() -> PortConfig {
    PortConfig::new(10.24e6, SampleFormat { encoding: Encoding::I16, complex: true }, CENTRE_HZ.into())
}

fn new_port(config: PortConfig) -> Port {
    Port::new(config, CPU(config.feed_spec().unwrap())).unwrap()
}

fn ucd(channel_id: u8, change_count: u8) -> Ucd {
    Ucd { change_count, ..profiles::qam16(channel_id, CENTRE_HZ, 2_560_000) }
}

/// A MAP with one grant.
fn map(channel_id: u8, ucd_count: u8, start_minislot: u32) -> Map {
    let grant = MapElement { sid: Sid::masked(1), iuc: Iuc::LONG_DATA, offset: 0 };
    let end = MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset: GRANT_MINISLOTS as u16 };
    Map { channel_id, ucd_count, start_minislot, elements: vec![grant, end], ..Map::default() }
}

#[test]
fn settings_are_accepted_up_to_their_limits() {
    let is_legal = |config: PortConfig| config.feed_spec().is_ok();
    let base = default_config();
    assert_eq!([1e5, 99_999.0].map(|sample_rate_hz| is_legal(PortConfig { sample_rate_hz, ..base })), [true, false]);
    assert_eq!([20e-6, 19e-6].map(|batch_s| is_legal(PortConfig { batch_s, ..base })), [true, false]);
    assert_eq!([0.1, 0.11].map(|batch_s| is_legal(PortConfig { batch_s, ..base })), [true, false]);
    assert_eq!([1.0, 1.01].map(|hold_s| is_legal(PortConfig { hold_s, ..base })), [true, false]);
    assert_eq!([255, 256].map(|lines| is_legal(PortConfig { lines, ..base })), [true, false]);

    let accepts_slowest_channel = |samples_per_symbol: f64| {
        let mut port = new_port(PortConfig { sample_rate_hz: samples_per_symbol * 160e3, ..base });
        port.handle_ucd(profiles::qpsk(1, CENTRE_HZ, 160_000)).is_ok()
    };
    assert_eq!([13_107.0, 13_108.0].map(accepts_slowest_channel), [true, false]);
}

#[test]
fn every_channel_id_fits_unless_the_bands_need_too_much_history() {
    for (batch_s, symbol_rate_hz, max_channels) in
        [(5e-4, 1_280_000, 255), (5e-4, 5_120_000, 109), (0.1, 5_120_000, 18)]
    {
        let mut port = new_port(PortConfig { batch_s, ..default_config() });
        for id in 1..=255 {
            // Each frequency needs a band of its own.
            let frequency_hz = CENTRE_HZ + u32::from(id);
            let answer =
                port.handle_ucd(Ucd { minislot_ticks: 2, ..profiles::qam16(id, frequency_hz, symbol_rate_hz) });
            if id <= max_channels {
                assert!(answer.is_ok(), "{id}");
            } else {
                assert!(matches!(answer, Err(Refusal::OverCapacity { .. })), "{id}");
            }
        }
        assert!(matches!(port.handle_ucd(ucd(0, 0)), Err(Refusal::IllegalUcd { .. })));
    }
}

#[test]
fn past_1024_ucds_the_channel_with_the_most_forgets_its_oldest() {
    let mut port = new_port(default_config());
    // 256 + 3 × 255 + 3 = 1024 UCDs.
    for (channel_id, last_change_count) in [(1, 255), (2, 254), (3, 254), (4, 254), (5, 2)] {
        for change_count in 0..=last_change_count {
            port.handle_ucd(ucd(channel_id, change_count)).unwrap();
        }
    }
    port.handle_map(&map(1, 0, 0)).unwrap();

    port.handle_ucd(ucd(5, 3)).unwrap();
    let answer = port.handle_map(&map(1, 0, GRANT_MINISLOTS));
    assert!(matches!(answer, Err(Refusal::BadMap { cause: MapError::UnknownUcd(0), .. })));
    for (channel_id, ucd_count) in [(1, 1), (2, 0), (5, 0)] {
        port.handle_map(&map(channel_id, ucd_count, 2 * GRANT_MINISLOTS)).unwrap();
    }
}

/// The number of MAPs that a port accepts before its schedule is full.
fn maps_until_full(has_new_ucd_for_each: bool) -> u32 {
    let mut port = new_port(default_config());
    let mut accepted = 0;
    loop {
        if has_new_ucd_for_each || accepted == 0 {
            port.handle_ucd(Ucd { downstream_id: accepted as u8, ..ucd(1, 0) }).unwrap();
        }
        match port.handle_map(&map(1, 0, GRANT_MINISLOTS * accepted)) {
            Ok(_) => accepted += 1,
            Err(Refusal::ScheduleFull { .. }) => return accepted,
            Err(other) => panic!("{other:?}"),
        }
    }
}

#[test]
fn waiting_maps_are_charged_for_the_ucds_that_they_keep() {
    let with_one_ucd = maps_until_full(false);
    assert!((512_000..1_024_000).contains(&with_one_ucd), "{with_one_ucd}");
    let with_a_ucd_each = maps_until_full(true);
    assert!((640..6400).contains(&with_a_ucd_each), "{with_a_ucd_each}");
}

#[test]
fn a_map_has_up_to_255_elements() {
    let mut port = new_port(default_config());
    port.handle_ucd(ucd(1, 0)).unwrap();
    let is_accepted = |elements| {
        let mut map = map(1, 0, 0);
        map.elements.resize(elements, map.elements[1]);
        port.handle_map(&map).is_ok()
    };
    assert_eq!([256, 255].map(is_accepted), [false, true]);
}

#[test]
fn the_slots_of_a_gap_are_reported_up_to_a_limit_and_counted_beyond() {
    /// A slot of grade A lasts 2 ms, and the feed has 1 MS/s.
    const SLOT_SAMPLES: i64 = 2000;
    /// Half a slot of 16-bit complex samples.
    const HALF_A_SLOT: [u8; 4000] = [0; _];

    for (slots, is_past_limit) in [(MAX_SLOTS_PER_GAP, false), (1 << 36, true)] {
        let mut port = new_port(PortConfig { sample_rate_hz: 1e6, ..default_config() });
        port.handle_planned(PlannedChannel::DvbRcc(Plan::new(1, CENTRE_HZ, Grade::A))).unwrap();
        port.handle_samples(0, &HALF_A_SLOT).unwrap();
        port.handle_samples(SLOT_SAMPLES * slots as i64 - SLOT_SAMPLES / 2, &HALF_A_SLOT).unwrap();
        let reported = reports_in(&finish(&mut port)).count() as u64;
        let dropped = port.counters().dropped_opportunities;
        assert_eq!(reported + dropped, slots);
        assert_eq!(dropped > 0, is_past_limit);
        assert!((MAX_SLOTS_PER_GAP..MAX_SLOTS_PER_GAP + 100).contains(&reported));
    }
}

#[test]
fn sids_at_the_top_of_the_range_have_their_taps_remembered() {
    let mut case = TestCase::from_catalogue("plant-echoes", 0.01, 1);
    // This mirrors the SIDs of DOCSIS 2.0's unicast range into 0x2001 to 0x3DFF, just below the multicast ones.
    let raised = |sid: u16| if (1..0x2000).contains(&sid) { 0x3DFF - sid % 0x1DFF } else { sid };
    for want in &mut case.capture.expected {
        want.sid = raised(want.sid);
    }
    for frame in &mut case.capture.plan {
        if let Ok(Message::Map(mut map)) = Message::parse(frame) {
            for element in &mut map.elements {
                element.sid = Sid::masked(raised(element.sid.get()));
            }
            *frame = map.encode();
        }
    }
    case.assert_no_loss(&case.receive(CPU));
    assert_eq!([0x3FFF, 0x4000].map(|sid| Sid::new(sid).is_some()), [true, false]);
}

#[test]
fn a_burst_has_up_to_255_minislots_and_131072_symbols() {
    // At 2.56 Msym/s, a minislot of 128 timebase ticks has 2048 symbols.
    for (minislot_ticks, max_minislots) in [(4, 255), (128, 64)] {
        let mut port = new_port(default_config());
        port.handle_ucd(Ucd { minislot_ticks, ..ucd(1, 0) }).unwrap();
        for (start_minislot, minislots) in [(0, max_minislots), (300, max_minislots + 1)] {
            let mut map = map(1, 0, start_minislot);
            map.elements[1].offset = minislots;
            let Ok(Accepted::Map { skipped, .. }) = port.handle_map(&map) else { panic!("the MAP was refused") };
            assert_eq!(skipped.is_some(), minislots > max_minislots);
        }
    }
}
