//! Both sides of each of a port's limits.

use headwater_engine::docsis::{Iuc, Map, MapElement, Message, Sid};
use headwater_engine::dvb_rcc::{Grade, MAX_UNHEARD_SLOTS, Plan};
use headwater_engine::{Accepted, MapError, Planned, Port, PortConfig, Refusal, Ucd};
use headwater_phy::{Encoding, SampleFormat};
use headwater_sim::profiles;

use crate::harness::{CPU, Case, finish, scenario};

const CENTRE_HZ: u32 = 20_000_000;

fn config() -> PortConfig {
    PortConfig::new(10.24e6, SampleFormat { encoding: Encoding::I16, complex: true }, CENTRE_HZ.into())
}

fn port(config: PortConfig) -> Port {
    Port::new(config, CPU(config.feed_spec().unwrap())).unwrap()
}

fn ucd(channel_id: u8, change_count: u8) -> Ucd {
    Ucd { change_count, ..profiles::qam16(channel_id, CENTRE_HZ, 2_560_000) }
}

fn map(channel_id: u8, ucd_count: u8, start_minislot: u32) -> Map {
    let element = |sid, iuc, offset| MapElement { sid: Sid::masked(sid), iuc, offset };
    let elements = vec![element(1, Iuc::LONG_DATA, 0), element(0, Iuc::NULL, 40)];
    Map { channel_id, ucd_count, start_minislot, elements, ..Map::default() }
}

#[test]
fn settings() {
    let taken = |change: &dyn Fn(&mut PortConfig)| {
        let mut config = config();
        change(&mut config);
        config.feed_spec().is_ok()
    };
    assert_eq!([1e5, 99_999.0].map(|hz| taken(&|config| config.sample_rate_hz = hz)), [true, false]);
    assert_eq!([19e-6, 20e-6, 0.1, 0.11].map(|s| taken(&|config| config.batch_s = s)), [false, true, true, false]);
    assert_eq!([1.0, 1.01].map(|s| taken(&|config| config.hold_s = s)), [true, false]);
    assert_eq!([255, 256].map(|lines| taken(&|config| config.lines = lines)), [true, false]);
    let slowest = |sample_rate_hz| {
        port(PortConfig { sample_rate_hz, ..config() }).handle_ucd(profiles::qpsk(1, CENTRE_HZ, 160_000)).is_ok()
    };
    assert_eq!([13_107.0, 13_108.0].map(|samples| slowest(samples * 160e3)), [true, false]);
}

#[test]
fn every_channel_id_fits_unless_the_bands_need_too_much_history() {
    for (batch_s, symbol_rate_hz, fitting) in [(5e-4, 1_280_000, 255), (5e-4, 5_120_000, 109), (0.1, 5_120_000, 18)] {
        let mut port = port(PortConfig { batch_s, ..config() });
        for id in 1..=255 {
            let outcome = port.handle_ucd(Ucd {
                minislot_ticks: 2,
                ..profiles::qam16(id, CENTRE_HZ + u32::from(id), symbol_rate_hz)
            });
            assert!(
                if id <= fitting { outcome.is_ok() } else { matches!(outcome, Err(Refusal::NoRoom { .. })) },
                "{id}"
            );
        }
        assert!(matches!(port.handle_ucd(ucd(0, 0)), Err(Refusal::IllegalUcd { .. })));
    }
}

#[test]
fn past_1024_ucds_the_channel_with_the_most_forgets_its_oldest() {
    let mut port = port(config());
    for (channel_id, counts) in [(1, 255), (2, 254), (3, 254), (4, 254), (5, 2)] {
        (0..=counts).for_each(|count| drop(port.handle_ucd(ucd(channel_id, count)).unwrap()));
    }
    port.handle_map(&map(1, 0, 0)).unwrap();
    port.handle_ucd(ucd(5, 3)).unwrap();
    assert!(matches!(port.handle_map(&map(1, 0, 40)), Err(Refusal::BadMap { cause: MapError::UnknownUcd(0), .. })));
    assert!([(1, 1), (2, 0), (5, 0)].iter().all(|&(id, count)| port.handle_map(&map(id, count, 80)).is_ok()));
}

#[test]
fn waiting_maps_are_charged_for_the_ucds_that_they_keep() {
    let taken = |changing: bool| {
        let mut port = port(config());
        let refusal = (0..).find_map(|index: u32| {
            if changing || index == 0 {
                port.handle_ucd(Ucd { downstream_id: index as u8, ..ucd(1, 0) }).unwrap();
            }
            port.handle_map(&map(1, 0, 40 * index)).err().map(|refusal| (index, refusal))
        });
        let Some((taken, Refusal::ScheduleFull { .. })) = refusal else { panic!("{refusal:?}") };
        taken
    };
    let (small, changing) = (taken(false), taken(true));
    assert!((512_000..1_024_000).contains(&small) && (640..6400).contains(&changing), "{small}, {changing}");
}

#[test]
fn a_map_has_up_to_255_elements() {
    let mut port = port(config());
    port.handle_ucd(ucd(1, 0)).unwrap();
    let taken = [256, 255].map(|count| {
        let mut map = map(1, 0, 0);
        map.elements.resize(count, map.elements[1]);
        port.handle_map(&map).is_ok()
    });
    assert_eq!(taken, [false, true]);
}

#[test]
fn the_slots_of_a_gap_are_reported_up_to_a_limit_and_counted_beyond() {
    // A slot of this grade lasts 2 ms.
    for (slots, capped) in [(MAX_UNHEARD_SLOTS, false), (1 << 36, true)] {
        let mut port = port(PortConfig { sample_rate_hz: 1e6, ..config() });
        port.handle_planned(Planned::DvbRcc(Plan::new(1, CENTRE_HZ, Grade::A))).unwrap();
        port.handle_samples(0, &[0; 4000]).unwrap();
        port.handle_samples(2000 * slots as i64 - 1000, &[0; 4000]).unwrap();
        let reported: usize = finish(&mut port).iter().map(|batch| batch.reports.len()).sum();
        let dropped = port.counters().dropped_opportunities;
        assert_eq!((reported as u64 + dropped, dropped > 0), (slots, capped));
        assert!((MAX_UNHEARD_SLOTS..MAX_UNHEARD_SLOTS + 100).contains(&(reported as u64)));
    }
}

#[test]
fn sids_at_the_top_of_the_range_have_their_taps_remembered() {
    let mut case = Case::simulated(&scenario("plant-echoes", 0.01), 1);
    let raised = |sid: u16| if (1..0x2000).contains(&sid) { 0x3DFF - sid % 0x1DFF } else { sid };
    case.capture.expected.iter_mut().for_each(|want| want.sid = raised(want.sid));
    for frame in &mut case.capture.plan {
        if let Ok(Message::Map(mut map)) = Message::parse(frame) {
            map.elements.iter_mut().for_each(|element| element.sid = Sid::masked(raised(element.sid.get())));
            *frame = map.encode();
        }
    }
    let score = case.score(&case.receive(CPU, 1 << 16), 0.0);
    assert!(score.passed(), "{score}");
    assert_eq!([0x3FFF, 0x4000].map(|sid| Sid::new(sid).is_some()), [true, false]);
}

#[test]
fn a_burst_has_up_to_255_minislots_and_131072_symbols() {
    for (minislot_ticks, most) in [(4, 255), (128, 64)] {
        let mut port = port(config());
        port.handle_ucd(Ucd { minislot_ticks, ..ucd(1, 0) }).unwrap();
        for minislots in [most, most + 1] {
            let mut map = map(1, 0, 300 * u32::from(minislots - most));
            map.elements[1].offset = minislots;
            assert!(
                matches!(port.handle_map(&map), Ok(Accepted::Map { skipped, .. }) if skipped.is_some() == (minislots > most))
            );
        }
    }
}
