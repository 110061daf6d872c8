//! What a controller can tell a port about its SIDs.

use headwater_engine::docsis::ChannelSid;
use headwater_engine::{Port, Status};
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
