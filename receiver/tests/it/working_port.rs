//! The scenario `working-port`, and the simulator's periodic steps and late modems, which it is built from.

use headwater_engine::Status;
use headwater_engine::docsis::{Iuc, Message, Sid};
use headwater_sim::{Capture, Expected, LateModem, Periodic, Scenario, Step};

use crate::support::*;

/// A minislot is 64 symbols at 5.12 Msym/s.
const MINISLOT_S: f64 = 12.5e-6;
/// The longest that a periodic step waits: for a 1518-byte packet, an initial ranging region and a request region.
const LONGEST_DELAY_S: f64 = 2.4e-3;

/// An interval of a MAP.
struct Region {
    start_s: f64,
    length_s: f64,
}

/// The intervals that the MAPs of a channel give to an IUC, in order.
fn regions(capture: &Capture, channel_id: u8, iuc: Iuc) -> Vec<Region> {
    let mut regions = Vec::new();
    for frame in &capture.plan {
        let Message::Map(map) = Message::parse(frame).unwrap() else { continue };
        for [element, next] in map.elements.array_windows() {
            if map.channel_id == channel_id && element.iuc == iuc && element.sid != Sid::NOBODY {
                regions.push(Region {
                    start_s: f64::from(map.start_minislot + u32::from(element.offset)) * MINISLOT_S,
                    length_s: f64::from(next.offset - element.offset) * MINISLOT_S,
                });
            }
        }
    }
    regions
}

#[track_caller]
fn assert_periodic(regions: &[Region], first_due_s: f64, period_s: f64, duration_s: f64) {
    for (index, region) in regions.iter().enumerate() {
        let delay_s = region.start_s - (first_due_s + index as f64 * period_s);
        // The first region also waits for every modem to range once.
        let limit_s = LONGEST_DELAY_S + if index == 0 { 1e-3 } else { 0.0 };
        assert!((-1e-9..limit_s).contains(&delay_s), "region {index} is {delay_s} s after its time");
    }
    let next_due_s = first_due_s + regions.len() as f64 * period_s;
    assert!(next_due_s > duration_s - LONGEST_DELAY_S, "there is no region at {next_due_s} s");
}

fn opportunities(capture: &Capture, channel_id: u8, iuc: Iuc) -> Vec<&Expected> {
    capture.expected.iter().filter(|want| want.channel_id == channel_id && want.iuc == iuc.get()).collect()
}

/// The number of modems that transmit in an opportunity, if each sends one frame.
fn senders(want: &Expected) -> usize {
    want.frames.len() + want.may_deliver.as_ref().map_or(0, Vec::len)
}

#[test]
fn its_regions_have_their_periods_and_contents() {
    let duration_s = 0.122;
    let working = scenario("working-port", duration_s);
    let capture = Capture::new(&working, 1).unwrap();
    for channel_id in 1..=12 {
        // Each channel's regions are staggered by its index.
        let index = f64::from(channel_id - 1);
        let initial = regions(&capture, channel_id, Iuc::INITIAL_MAINTENANCE);
        assert_periodic(&initial, index * 5e-3, 60e-3, duration_s);
        assert!(initial.iter().all(|region| (1.6e-3..1.75e-3).contains(&region.length_s)));
        let joining = opportunities(&capture, channel_id, Iuc::INITIAL_MAINTENANCE);
        assert_eq!(joining.len(), initial.len());
        // A modem joins in every other region.
        for (turn, want) in (usize::from(channel_id)..).zip(joining) {
            assert_eq!(senders(want), turn % 2);
        }

        assert_periodic(&regions(&capture, channel_id, Iuc::REQUEST), index * 2e-3 / 12.0, 2e-3, duration_s);
        for region in opportunities(&capture, channel_id, Iuc::REQUEST).chunks(12) {
            let opportunities_with = |count| region.iter().filter(|want| senders(want) == count).count();
            assert_eq!([0, 1, 2].map(opportunities_with), [8, 3, 1]);
        }

        // Every modem ranges once before the periodic regions start.
        let station = regions(&capture, channel_id, Iuc::STATION_MAINTENANCE);
        assert_periodic(&station[working.traffic.modems..], index * 2e-3 % 20e-3, 20e-3, duration_s);
    }
}

pub fn working_port_passes(backend: NewBackend) {
    let case = TestCase::from_catalogue("working-port", 0.008, 1);
    let batches = case.receive(backend);
    let score = case.score(&batches, NO_LOSS);
    assert!(score.passed() && score.frames_sent > 700, "{score}");
    // The score leaves out the status of unused opportunities. Nearly all are silent.
    let unused = case.capture.expected.iter().filter(|want| senders(want) == 0).count();
    let silent = observed(&batches).iter().filter(|got| got.status == Status::NoEnergy).count();
    assert!(unused > 300 && 100 * silent >= 98 * unused, "{silent} of {unused}");
}

#[test]
fn its_ingress_and_its_late_modem_keep_to_their_channels() {
    let case = TestCase::from_catalogue("working-port", 0.008, 2);
    let port = case.fed_port(CPU);
    // Twelve channels share -17 dBFS.
    let nominal_dbfs = -27.8;
    for channel in port.channels() {
        let levels_dbc: &[f32] = match channel.channel_id {
            1 => &[-5.0],
            2 => &[-10.0],
            _ => &[],
        };
        assert_eq!(channel.ingress.len(), levels_dbc.len(), "{channel:?}");
        for (carrier, level_dbc) in channel.ingress.iter().zip(levels_dbc) {
            let offset_hz = carrier.frequency_hz - f64::from(channel.frequency_hz);
            assert!((offset_hz + 800e3).abs() < 20e3, "{carrier:?}");
            assert!((carrier.power_dbfs - nominal_dbfs - level_dbc).abs() < 1.5, "{carrier:?}");
        }
    }

    // The only granted bursts that need not come through are those of one modem on channel 6.
    let granted = case.capture.expected.iter().filter(|want| want.iuc > Iuc::INITIAL_MAINTENANCE.get());
    let optional: Vec<_> = granted.clone().filter(|want| want.may_deliver.is_some()).collect();
    let late_sid = optional[0].sid;
    assert_eq!(optional, granted.filter(|want| want.channel_id == 6 && want.sid == late_sid).collect::<Vec<_>>());
    assert!(optional.iter().all(|want| want.frames.is_empty()));
}

#[test]
fn a_late_modem_is_late_by_its_delay() {
    let mut late = scenario("qam64-atdma", 0.002);
    late.traffic.steps = vec![Step::Packet];
    late.modems.timing_s = 0.0;
    late.modems.timing_symbols = 0.0;
    late.channels[0].late_modem = Some(LateModem { modem: 1, late_s: 0.3e-6 });
    let case = TestCase::simulated(&late, 1);
    let reports = observed(&case.receive(CPU));
    assert!(case.capture.expected[1].may_deliver.is_some());
    for (got, want) in reports.iter().zip(&case.capture.expected) {
        let late_ns = if want.may_deliver.is_some() { 300.0 } else { 0.0 };
        assert!(got.status == Status::Ok && (got.timing_error_ns.unwrap() - late_ns).abs() < 10.0, "{got:?}");
    }
}

#[test]
fn periodic_steps_are_on_time_in_an_idle_channel() {
    let mut idle = scenario("qam64-atdma", 0.02);
    idle.feed.timestamp = 0;
    idle.traffic.steps.clear();
    idle.traffic.periodic = vec![Periodic { steps: vec![Step::Requests], period_s: 3e-3, stagger_s: 0.0 }];
    let regions = regions(&Capture::new(&idle, 1).unwrap(), 3, Iuc::REQUEST);
    assert_eq!(regions.len(), 7);
    for (index, region) in regions.iter().enumerate().skip(1) {
        assert!((region.start_s - index as f64 * 3e-3).abs() < 1.5 * MINISLOT_S);
    }
}

#[test]
fn illegal_periods_and_late_modems_are_refused() {
    let refusal = |change: fn(&mut Scenario)| {
        let mut changed = scenario("working-port", 0.001);
        change(&mut changed);
        Capture::new(&changed, 1).err().unwrap().to_string()
    };
    assert!(refusal(|scenario| scenario.traffic.periodic[0].period_s = 0.0).contains("period"));
    assert!(refusal(|scenario| scenario.traffic.periodic[0].stagger_s = f64::NAN).contains("stagger"));
    assert!(refusal(|scenario| scenario.traffic.periodic[0].steps.clear()).contains("number of steps"));
    let ninth_of_eight_modems =
        |scenario: &mut Scenario| scenario.channels[0].late_modem = Some(LateModem { modem: 8, late_s: 0.0 });
    assert!(refusal(ninth_of_eight_modems).contains("late modem"));
}
