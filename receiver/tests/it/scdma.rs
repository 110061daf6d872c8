//! S-CDMA through a whole port.

use headwater_engine::{Accepted, Refusal, Status};
use headwater_sim::scdma::{frames, spread, with_unspread_ranging};
use headwater_sim::{Access, Impulses, Scenario, Step};
use headwater_standards::Standard;
use headwater_standards::docsis::{
    Iuc, Map, MapElement, Modulation, Profile, Scdma, ScdmaBurst, Schedule, Sid, Snapshot, Ucd,
};

use crate::support::*;

pub fn scdma_reference_captures_pass(backend: NewBackend) {
    assert_all_pass(backend, NO_LOSS, ["scdma", "scdma-hopping"].map(TestCase::reference));
}

pub fn scdma_scenarios_pass(backend: NewBackend) {
    let scenarios = [
        ("scdma", 0.008),
        ("scdma-hopping", 0.012),
        ("scdma-tcm", 0.01),
        ("scdma-shared", 0.012),
        ("scdma-tcm-port", 0.003),
    ];
    assert_all_pass(
        backend,
        NO_LOSS,
        scenarios.map(|(name, duration_s)| TestCase::from_catalogue(name, duration_s, 1)),
    );
}

#[test]
fn any_legal_frame_hopping_and_framer_passes() {
    let cases = (0..60).map(|seed| {
        let channel = random_scdma_channel(seed);
        TestCase::simulated(&channel, seed).labelled(&format!("{:?}", channel.channels[0].ucd.scdma))
    });
    assert_all_pass(CPU, NO_LOSS, cases);
}

/// The fraction of the packets that is lost. The only other fault allowed is an MER that is off.
fn packet_loss(backend: NewBackend, scenario: &Scenario) -> f64 {
    let case = TestCase::simulated(scenario, 1);
    let score = case.score(&case.receive(backend), ANY_LOSS);
    assert!(score.frames_sent >= 15 && score.faults.iter().all(|fault| fault.contains("MER")), "{score}");
    loss_of(&score)
}

/// The trellis code takes one bit of each symbol, so each pair of modulations has the same bit rate.
pub fn the_trellis_code_beats_the_same_rate_without_it(backend: NewBackend) {
    let loss = |access, modulation, es_n0_db, duration_s| {
        packet_loss(backend, &Scenario { duration_s, ..Scenario::comparison(access, modulation, 1518, es_n0_db) })
    };
    let uncoded = loss(Access::Scdma, Modulation::Qpsk, 8.2, 0.025);
    let coded = loss(Access::ScdmaTrellis, Modulation::Qam8, 8.2, 0.025);
    assert!(uncoded > 0.3 && coded < 0.05, "{uncoded} against {coded}");

    // At six bits a symbol the gain is only about 0.2 dB, so no level has the one lose much and the other next to nothing.
    let uncoded = loss(Access::Scdma, Modulation::Qam64, 20.8, 0.01);
    let coded = loss(Access::ScdmaTrellis, Modulation::Qam128, 20.8, 0.01);
    assert!(uncoded > 0.3 && coded < 0.6 * uncoded, "{uncoded} against {coded}");
}

pub fn scdma_survives_impulses_that_tdma_does_not(backend: NewBackend) {
    let [tdma, scdma] = [Access::Atdma, Access::Scdma].map(|access| {
        let mut plant = Scenario { duration_s: 0.006, ..Scenario::comparison(access, Modulation::Qam64, 64, 33.0) };
        plant.impairments.impulses = Some(Impulses { rate_hz: 1e3, length_s: 20e-6, level_db: 10.0, jitter: 0.1 });
        packet_loss(backend, &plant)
    });
    assert!(tdma > 0.02 && scdma == 0.0, "{tdma} against {scdma}");
}

pub fn ingress_is_cancelled_in_frames(backend: NewBackend) {
    let loss = |bandwidth_hz, level_db, duration_s| {
        let mut plant = scdma_under_ingress(duration_s);
        plant.impairments.ingress[MODULATED_INTERFERER].bandwidth_hz = bandwidth_hz;
        plant.impairments.ingress[MODULATED_INTERFERER].level_db = level_db;
        packet_loss(backend, &plant)
    };
    assert_eq!(loss(0.0, 10.0, 0.008), 0.0);
    assert_eq!(loss(10e3, 0.0, 0.012), 0.0);
    // An interferer of 20 kHz is at the limit of what the retries recover. See "Ingress and impulses" in docs/scdma.md.
    assert!(loss(20e3, 0.0, 0.02) < 0.03);
}

#[test]
fn a_collision_leaves_the_other_codes_alone() {
    let mut contention = scenario("scdma", 0.02);
    contention.traffic.steps = vec![Step::Requests, Step::Packet];
    contention.traffic.packet_bytes = vec![200];
    contention.modems.level_db = 0.5;
    let case = TestCase::simulated(&contention, 1);
    let batches = case.receive(CPU);
    case.assert_no_loss(&batches);
    let collisions = reports_in(&batches).filter(|report| report.status == Status::Collision).count();
    assert!(collisions > 80, "{collisions} collisions");
}

#[test]
fn ranging_is_timed_to_a_hundredth_of_a_chip() {
    const CHIPS_PER_NS: f64 = 5.12e-3;

    for is_spreader_off in [true, false] {
        let mut ranging = scenario("scdma", 0.02);
        ranging.traffic.steps = vec![Step::StationMaintenance];
        ranging.es_n0_db = 25.0;
        if is_spreader_off {
            ranging.channels[0].ucd = with_unspread_ranging(ranging.channels[0].ucd.clone());
            ranging.modems.locked_timing_chips = 1.5;
        }
        let case = TestCase::simulated(&ranging, 1);
        let reports = observed(&case.receive(CPU));
        assert!(reports.len() > 40);
        for (got, want) in reports.iter().zip(&case.capture.expected) {
            let error_chips = (got.timing_error_ns.unwrap() - want.timing_error_ns.unwrap()) * CHIPS_PER_NS;
            assert!(error_chips.abs() < 0.01, "{error_chips} chips at minislot {}", got.minislot);
        }
    }
}

fn legal_ucd() -> Ucd {
    Scenario::named("scdma").unwrap().channels.remove(0).ucd
}

fn frame_settings(ucd: &mut Ucd) -> &mut Scdma {
    ucd.scdma.as_mut().unwrap()
}

fn burst_settings(ucd: &mut Ucd, index: usize) -> &mut ScdmaBurst {
    ucd.bursts[index].scdma.as_mut().unwrap()
}

#[test]
fn illegal_ucds_are_refused_by_field_and_the_port_goes_on() {
    type Change = fn(&mut Ucd);
    let changes: [(Change, &str); 16] = [
        (|ucd| ucd.symbol_rate_hz = 640_000, "chip rate is 640000, but must be 1280000"),
        (|ucd| frame_settings(ucd).intervals_per_frame = 0, "per frame is 0, but must be 1 to 32"),
        (|ucd| frame_settings(ucd).intervals_per_frame = 3, "per frame is 12, but must be at least 16"),
        (|ucd| frame_settings(ucd).codes_per_minislot = 0, "minislot is 0, but must be 2 to 32"),
        (|ucd| frame_settings(ucd).active_codes = 60, "codes is 60, but must be 64 to 128"),
        (|ucd| frame_settings(ucd).active_codes = 127, "codes is 127, but must be a multiple of the 4"),
        (|ucd| burst_settings(ucd, 0).codes_per_subframe = 129, "subframe of IUC 1 is 129, but must be 1 to 128"),
        (|ucd| burst_settings(ucd, 0).interleaving_step = 16, "step of IUC 1 is 16, but must be 1 to 15"),
        (|ucd| burst_settings(ucd, 0).spreader = false, "spreader of IUC 1 is off"),
        (|ucd| burst_settings(ucd, 2).spreader = true, "spreader of IUC 3 is on"),
        (|ucd| burst_settings(ucd, 2).trellis = true, "trellis coding of IUC 3 is on"),
        (|ucd| ucd.bursts[5].modulation = Modulation::Qam128, "modulation of IUC 10 is 128QAM"),
        (|ucd| ucd.bursts[0].differential = true, "differential encoding of IUC 1 is on"),
        (|ucd| ucd.bursts[5].interleaver_depth = 2, "depth of IUC 10 is 2, but must be 1"),
        (|ucd| ucd.bursts[0].scdma = None, "setting of IUC 1 is missing"),
        (|ucd| ucd.scdma = None, "spreader of IUC 1 is on, but must be off on a TDMA channel"),
    ];
    let case = TestCase::reference("scdma");
    let mut port = case.port(CPU);
    for (change, message) in changes {
        let mut ucd = legal_ucd();
        change(&mut ucd);
        let refusal = port.handle_ucd(ucd).unwrap_err();
        assert!(matches!(refusal, Refusal::IllegalUcd { .. }) && refusal.to_string().contains(message), "{refusal}");
    }
    case.feed(&mut port, 0..case.sample_count());
    case.assert_no_loss(&finish(&mut port));
}

#[test]
fn a_fresh_snapshot_is_the_same_ucd_only_if_the_counters_ran_on() {
    // A frame has 16 intervals of 128 chips, each of two master clock counts, and 128 codes at 4 to a minislot.
    const COUNTS_PER_FRAME: u32 = 4096;
    const MINISLOTS_PER_FRAME: u32 = 32;

    let mut port = TestCase::reference("scdma").port_with_messages(CPU, 0);
    let mut ucd = Ucd { scdma: Some(frames(16, 4, 128)), ..legal_ucd() };
    for (elapsed_frames, frame_number_error, repeated) in [(0, 0, false), (5000, 0, true), (5000, 1, false)] {
        let snapshot = &mut frame_settings(&mut ucd).snapshot;
        snapshot.timestamp = snapshot.timestamp.wrapping_add(elapsed_frames * COUNTS_PER_FRAME);
        snapshot.minislot = snapshot.minislot.wrapping_add(elapsed_frames * MINISLOTS_PER_FRAME);
        snapshot.frame = snapshot.frame.wrapping_add(elapsed_frames as u8 + frame_number_error);
        assert_eq!(port.handle_ucd(ucd.clone()), Ok(Accepted::Ucd { channel_id: 5, repeated }));
    }
}

#[test]
fn one_snapshot_serves_through_many_wraps_of_every_counter() {
    // A frame has 9 intervals of 128 chips, each of two master clock counts, and 126 codes at 3 to a minislot.
    const COUNTS_PER_FRAME: i64 = 2304;
    const MINISLOTS_PER_FRAME: i64 = 42;

    let snapshot = Snapshot { timestamp: 1000, minislot: 7, frame: 3 };
    let ucd = spread(legal_ucd(), Scdma { snapshot, ..frames(9, 3, 126) });
    let mut schedule = Schedule::new(Profile::new(ucd, Standard::Docsis).unwrap());
    for elapsed_frames in (0..400_000_000i64).step_by(500_009) {
        let grant = MapElement { sid: Sid::masked(1), iuc: Iuc::ADVANCED_LONG_DATA, offset: 5 };
        let elements = vec![grant, MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset: 50 }];
        let start_minislot = (i64::from(snapshot.minislot) + MINISLOTS_PER_FRAME * elapsed_frames) as u32;
        schedule.add_map(&Map { channel_id: 5, ucd_count: 1, start_minislot, elements, ..Map::default() }, 0).unwrap();

        let opportunity = schedule.peek().unwrap();
        let spread = opportunity.burst.spread().unwrap();
        assert_eq!(opportunity.slot.start_count, i64::from(snapshot.timestamp) + elapsed_frames * COUNTS_PER_FRAME);
        assert_eq!(spread.first_frame, (u32::from(snapshot.frame) + elapsed_frames as u32) % 256);
        assert_eq!(spread.first_row, 5 * 3);
        schedule.advance();
    }
}
