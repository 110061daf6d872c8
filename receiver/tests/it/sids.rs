//! What a controller can tell a port about its SIDs and its time.

use headwater_engine::docsis::{ChannelSid, SidAssignment};
use headwater_engine::{Anchor, Port, Report, ReportBatch, Status};
use headwater_sim::{EchoLimits, Impairments, Scenario};

use crate::support::*;

/// Halfway through, every modem's echo vanishes, as it does when the modem loads its pre-equalizer.
pub fn stale_taps_are_dropped_when_the_controller_says_so(backend: NewBackend) {
    let [before, after] = [-12.0, -80.0].map(|level_db| {
        let echoes = vec![EchoLimits { delay_s: 0.5e-6..=0.5e-6, level_db }];
        let impairments = Impairments { echoes, ..Impairments::default() };
        TestCase::simulated(&Scenario { impairments, ..scenario("plant-echoes", 0.008) }, 1)
    });
    assert_eq!(before.capture.plan, after.capture.plan);
    let batches = before.receive(backend);
    let reports = Vec::from_iter(reports_in(&batches));
    let first_changed = reports[reports.len() / 2];
    let middle = first_changed.sample as usize - 8;
    let places = Vec::from_iter(reports.iter().map(|report| ChannelSid::new(1, report.sid.into()).unwrap()));

    let retries_if = |tell: &dyn Fn(&mut Port, ChannelSid)| {
        let mut port = before.port(backend);
        for &place in &places {
            tell(&mut port, place);
        }
        before.feed(&mut port, 0..middle);
        after.feed(&mut port, middle..before.sample_count());
        assert!(reports_in(&finish(&mut port)).all(|report| report.status == Status::Ok));
        port.counters().retries
    };
    let untold = retries_if(&|_, _| ());
    assert!(untold >= 6, "{untold}");
    assert_eq!(retries_if(&|port, place| port.forget_taps(place, Some(first_changed.minislot))), 0);
    // The port has all its MAPs already, so with no minislot the taps last to the end.
    assert_eq!(retries_if(&|port, place| port.forget_taps(place, None)), untold);
}

#[test]
fn a_released_sid_loses_its_unfinished_frame_and_its_flow() {
    let case = TestCase::from_catalogue("qam64-atdma", 0.01, 1);
    let batches = case.receive(CPU);
    let is_fragment = |batch: &ReportBatch, report: &Report| batch.fragments(report).next().is_some();
    let mut fragments =
        batches.iter().flat_map(|batch| batch.reports.iter().filter(|report| is_fragment(batch, report)));
    let last_fragment = fragments.nth(2).unwrap();
    let place = ChannelSid::new(last_fragment.channel_id.into(), last_fragment.sid.into()).unwrap();
    let frames_of_last_fragment = |is_released: bool| {
        let mut port = case.port(CPU);
        case.feed(&mut port, 0..last_fragment.sample as usize);
        port.flush().unwrap();
        port.assign_sids(&[SidAssignment { flow_id: 9, place, is_deleted: false }]).unwrap();
        if is_released {
            port.release_sid(place);
        }
        assert_eq!(port.bonding().flow_of(place), (!is_released).then_some(9));
        case.feed(&mut port, last_fragment.sample as usize..case.sample_count());
        observed(&finish(&mut port))
            .iter()
            .find(|report| report.minislot == last_fragment.minislot)
            .unwrap()
            .frames
            .len()
    };
    assert_eq!([false, true].map(frames_of_last_fragment), [2, 0]);
}

#[test]
fn an_anchor_that_is_minutes_old_ends_a_search_at_the_right_time() {
    let case = TestCase::from_catalogue("qam64-atdma", 0.005, 1);
    // The capture starts 300 s into the feed, whose samples are each one count.
    let first_sample = 300 * 10_240_000;
    let mut port = case.port_with_messages(CPU, 1);
    port.forget_anchor().unwrap();
    port.handle_samples(first_sample - 1000, &[0; 4000]).unwrap();
    case.give_messages(&mut port);
    let timestamp = case.config.anchor.timestamp.wrapping_sub(first_sample as u32);
    port.set_anchor(Anchor { timestamp, ..Anchor::default() }).unwrap();
    port.handle_samples(first_sample, &case.capture.samples).unwrap();
    assert!(reports_in(&finish(&mut port)).all(|report| report.status != Status::NoSamples));
}
