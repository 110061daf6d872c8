//! S-CDMA through a whole port.

use headwater_engine::{Accepted, Refusal, Status};
use headwater_sim::scdma::{frames, spread, with_trellis, with_unspread_ranging};
use headwater_sim::{Access, Impulses, Ingress, Scenario, Step, profiles};
use headwater_standards::Standard;
use headwater_standards::docsis::{
    Iuc, Map, MapElement, Modulation, Profile, Scdma, ScdmaBurst, Schedule, Sid, Snapshot, Ucd,
};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::cpu_backend;
use crate::harness::{Case, NewBackend, assert_all_pass, observed, scenario};

pub fn scdma_reference_captures_pass(backend: NewBackend) {
    assert_all_pass(backend, 0.0, ["scdma", "scdma-hopping"].map(|name| (name.to_owned(), Case::reference(name))));
}

pub fn scdma_scenarios_pass(backend: NewBackend) {
    let lengths = [
        ("scdma", 0.008),
        ("scdma-hopping", 0.012),
        ("scdma-tcm", 0.01),
        ("scdma-shared", 0.012),
        ("scdma-tcm-port", 0.003),
    ];
    let cases = lengths.map(|(name, duration_s)| (name.to_owned(), Case::simulated(&scenario(name, duration_s), 1)));
    assert_all_pass(backend, 0.0, cases);
}

/// A channel with any legal frame, hopping, framer and modulation.
pub fn random_channel(seed: u64) -> Scenario {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let intervals = *[1, 2, 32, random.random_range(3..16), random.random_range(16..32)].choose(random).unwrap();
    let per_minislot = random.random_range(16u8.div_ceil(intervals).max(2)..=32);
    let fewest = 64u8.div_ceil(per_minislot);
    let minislots = *[128 / per_minislot, random.random_range(fewest..=128 / per_minislot)].choose(random).unwrap();
    let scdma = Scdma {
        hopping_seed: if random.random_bool(0.8) { random.random_range(1..0x8000) } else { 0 },
        snapshot: Snapshot { timestamp: random.random(), minislot: random.random(), frame: random.random() },
        ..frames(intervals, per_minislot, minislots * per_minislot)
    };
    let (rate_hz, modulation) =
        (1_280_000 << random.random_range(0..3), Modulation::from_code(random.random_range(1..=6)).unwrap());
    let mut ucd = spread(profiles::atdma(1, 12_000_000, rate_hz, modulation), scdma);
    if modulation == Modulation::Qam128 || random.random() {
        ucd = with_trellis(ucd);
    }
    if random.random() {
        ucd = with_unspread_ranging(ucd);
    }
    for settings in ucd.bursts.iter_mut().flat_map(|burst| &mut burst.scdma) {
        settings.codes_per_subframe = *[1, random.random_range(1..=scdma.active_codes)].choose(random).unwrap();
        settings.interleaving_step = random.random_range(1..intervals.max(2));
    }
    let mut channel = scenario("scdma", 45_000.0 / f64::from(rate_hz));
    (channel.feed.sample_rate_hz, channel.feed.centre_hz) = (1.5 * f64::from(rate_hz), 12e6);
    (channel.channels, channel.feed.timestamp) = (vec![ucd.into()], random.random());
    (channel.modems.round_trip_s, channel.traffic.modems) = (1e-4, 2);
    channel.traffic.steps.rotate_left(random.random_range(0..8));
    channel
}

#[test]
fn any_legal_frame_hopping_and_framer_passes() {
    let cases = (0..60).map(|seed| {
        (
            format!("seed {seed}, {:?}", random_channel(seed).channels[0].ucd.scdma),
            Case::simulated(&random_channel(seed), seed),
        )
    });
    assert_all_pass(cpu_backend::<1>, 0.0, cases);
}

/// The share of the packets that is lost. Nothing else may go wrong.
fn loss(backend: NewBackend, scenario: &Scenario) -> f64 {
    let case = Case::simulated(scenario, 1);
    let score = case.score(&case.receive(backend, 1 << 16), 1.0);
    assert!(score.frames_sent >= 15 && score.faults.iter().all(|fault| fault.contains("MER")), "{score}");
    1.0 - score.frames_received as f64 / score.frames_sent as f64
}

pub fn the_trellis_code_beats_the_same_rate_without_it(backend: NewBackend) {
    let [plain, coded] =
        [(Access::Scdma, Modulation::Qpsk), (Access::ScdmaTrellis, Modulation::Qam8)].map(|(access, modulation)| {
            loss(backend, &Scenario { duration_s: 0.025, ..Scenario::comparison(access, modulation, 1518, 8.2) })
        });
    assert!(plain > 0.3 && coded < 0.05, "{plain} against {coded}");
}

pub fn scdma_survives_impulses_that_tdma_does_not(backend: NewBackend) {
    let [tdma, scdma] = [Access::Atdma, Access::Scdma].map(|access| {
        let mut battered = Scenario { duration_s: 0.006, ..Scenario::comparison(access, Modulation::Qam64, 64, 33.0) };
        battered.impairments.impulses = Some(Impulses { rate_hz: 1e3, length_s: 10e-6, level_db: 0.0, jitter: 0.1 });
        loss(backend, &battered)
    });
    assert!(tdma > 0.01 && scdma == 0.0, "{tdma} against {scdma}");
}

pub fn with_ingress(duration_s: f64) -> Scenario {
    let mut plant = scenario("scdma-ingress", duration_s);
    plant.channels[0].active.start = 0.001 / duration_s;
    plant
}

pub fn ingress_is_cancelled_in_frames(backend: NewBackend) {
    let mut plant = with_ingress(0.02);
    assert!(loss(backend, &plant) < 0.03);
    plant.duration_s = 0.008;
    plant.impairments.ingress[1] = Ingress { bandwidth_hz: 0.0, level_db: 10.0, ..plant.impairments.ingress[1] };
    plant.channels[0].active.start = 0.125;
    assert_eq!(loss(backend, &plant), 0.0);
}

#[test]
fn a_collision_leaves_the_other_codes_alone() {
    let mut contention = scenario("scdma", 0.02);
    (contention.traffic.steps, contention.modems.level_db) = (vec![Step::Requests, Step::Packet], 0.5);
    contention.traffic.packet_bytes = vec![200];
    let case = Case::simulated(&contention, 1);
    let batches = case.receive(cpu_backend::<1>, 1 << 16);
    let score = case.score(&batches, 0.0);
    assert!(score.passed(), "{score}");
    let collisions = observed(&batches).iter().filter(|report| report.status == Status::Collision).count();
    assert!(collisions > 80, "{collisions} collisions");
}

#[test]
fn ranging_is_timed_to_a_hundredth_of_a_chip() {
    for spreader_off in [true, false] {
        let mut ranging = scenario("scdma", 0.02);
        (ranging.traffic.steps, ranging.es_n0_db) = (vec![Step::StationMaintenance], 25.0);
        if spreader_off {
            ranging.channels[0].ucd = with_unspread_ranging(ranging.channels[0].ucd.clone());
            ranging.modems.locked_timing_chips = 1.5;
        }
        let case = Case::simulated(&ranging, 1);
        let reports = observed(&case.receive(cpu_backend::<1>, 1 << 16));
        assert!(reports.len() > 40);
        for (got, want) in reports.iter().zip(&case.capture.expected) {
            let chips = (got.timing_error_ns.unwrap() - want.timing_error_ns.unwrap()) * 5.12e-3;
            assert!(chips.abs() < 0.01, "{chips} chips at minislot {}", got.minislot);
        }
    }
}

fn legal() -> Ucd {
    Scenario::named("scdma").unwrap().channels.remove(0).ucd
}

#[test]
fn illegal_ucds_are_refused_by_field_and_the_port_goes_on() {
    fn frame(ucd: &mut Ucd) -> &mut Scdma {
        ucd.scdma.as_mut().unwrap()
    }
    fn burst(ucd: &mut Ucd, index: usize) -> &mut ScdmaBurst {
        ucd.bursts[index].scdma.as_mut().unwrap()
    }
    type Change = fn(&mut Ucd);
    let changes: [(Change, &str); 16] = [
        (|ucd| ucd.symbol_rate_hz = 640_000, "chip rate is 640000, but must be 1280000"),
        (|ucd| frame(ucd).intervals_per_frame = 0, "per frame is 0, but must be 1 to 32"),
        (|ucd| frame(ucd).intervals_per_frame = 3, "per frame is 12, but must be at least 16"),
        (|ucd| frame(ucd).codes_per_minislot = 0, "minislot is 0, but must be 2 to 32"),
        (|ucd| frame(ucd).active_codes = 60, "codes is 60, but must be 64 to 128"),
        (|ucd| frame(ucd).active_codes = 127, "codes is 127, but must be a multiple of the 4"),
        (|ucd| burst(ucd, 0).codes_per_subframe = 129, "subframe of IUC 1 is 129, but must be 1 to 128"),
        (|ucd| burst(ucd, 0).interleaving_step = 16, "step of IUC 1 is 16, but must be 1 to 15"),
        (|ucd| burst(ucd, 0).spreader = false, "spreader of IUC 1 is off"),
        (|ucd| burst(ucd, 2).spreader = true, "spreader of IUC 3 is on"),
        (|ucd| burst(ucd, 2).trellis = true, "trellis coding of IUC 3 is on"),
        (|ucd| ucd.bursts[5].modulation = Modulation::Qam128, "modulation of IUC 10 is 128QAM"),
        (|ucd| ucd.bursts[0].differential = true, "differential encoding of IUC 1 is on"),
        (|ucd| ucd.bursts[5].interleaver_depth = 2, "depth of IUC 10 is 2, but must be 1"),
        (|ucd| ucd.bursts[0].scdma = None, "setting of IUC 1 is missing"),
        (|ucd| ucd.scdma = None, "spreader of IUC 1 is on, but must be off on a TDMA channel"),
    ];
    let case = Case::reference("scdma");
    let mut port = case.port(cpu_backend::<1>, usize::MAX);
    for (change, message) in changes {
        let mut ucd = legal();
        change(&mut ucd);
        let refusal = port.handle_ucd(ucd).unwrap_err();
        assert!(matches!(refusal, Refusal::IllegalUcd { .. }) && refusal.to_string().contains(message), "{refusal}");
    }
    case.feed(&mut port, 0..case.len());
    assert!(case.score(&crate::harness::finish(&mut port), 0.0).passed());
}

#[test]
fn a_fresh_snapshot_is_the_same_ucd_only_if_the_counters_ran_on() {
    let mut port = Case::reference("scdma").port(cpu_backend::<1>, 0);
    let mut ucd = Ucd { scdma: Some(frames(16, 4, 128)), ..legal() };
    for (frames, slip, repeated) in [(0, 0, false), (5000, 0, true), (5000, 1, false)] {
        let snapshot = &mut ucd.scdma.as_mut().unwrap().snapshot;
        snapshot.timestamp = snapshot.timestamp.wrapping_add(frames * 4096);
        snapshot.minislot = snapshot.minislot.wrapping_add(frames * 32);
        snapshot.frame = snapshot.frame.wrapping_add(frames as u8 + slip);
        assert_eq!(port.handle_ucd(ucd.clone()), Ok(Accepted::Ucd { channel_id: 5, repeated }));
    }
}

#[test]
fn one_snapshot_serves_through_many_wraps_of_every_counter() {
    let snapshot = Snapshot { timestamp: 1000, minislot: 7, frame: 3 };
    let ucd = spread(legal(), Scdma { snapshot, ..frames(9, 3, 126) });
    let mut schedule = Schedule::new(Profile::new(ucd, Standard::Docsis).unwrap());
    for frame in (0..400_000_000i64).step_by(500_009) {
        let grant = MapElement { sid: Sid::masked(1), iuc: Iuc::ADVANCED_LONG_DATA, offset: 5 };
        let elements = vec![grant, MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset: 50 }];
        let map =
            Map { channel_id: 5, ucd_count: 1, start_minislot: (7 + 42 * frame) as u32, elements, ..Map::default() };
        schedule.add_map(&map, 0).unwrap();
        let next = schedule.peek().unwrap();
        let spread = next.burst.spread().unwrap();
        assert_eq!(
            (next.slot.start_count, spread.first_frame, spread.first_row),
            (1000 + frame * 2304, (3 + frame as u32) % 256, 15)
        );
        schedule.advance();
    }
}
