//! Several modems in one initial ranging region.

use headwater_engine::Status;
use headwater_sim::{Scenario, Step};

use crate::support::*;

/// A scenario's plant and channels, with ranging regions that up to `modems` share, and regions with two, one and none.
fn with_shared_regions(name: &str, duration_s: f64, modems: u8) -> Scenario {
    let mut shared = scenario(name, duration_s);
    shared.traffic.steps =
        vec![Step::JoinTogether(modems), Step::JoinTogether(2), Step::EmptyInitialMaintenance, Step::Join];
    shared
}

pub fn every_modem_of_the_reference_capture_is_heard(backend: NewBackend) {
    let case = TestCase::reference("joining-together");
    let batches = case.receive(backend);
    case.assert_no_loss(&batches);
    let reports = observed(&batches);
    assert_eq!(reports.len(), 4);
    for report in reports {
        let bursts = Vec::from_iter(report.bursts());
        assert_eq!(Vec::from_iter(bursts.iter().map(|burst| (burst.status, burst.frames.len()))), [(Status::Ok, 1); 3]);
        assert!(bursts.is_sorted_by_key(|burst| burst.timing_error_ns));
    }
}

/// The scorer checks each burst's own estimates, and that none is invented or delivered twice.
pub fn modems_that_join_together_are_each_heard_once(backend: NewBackend) {
    let mut far_off = with_shared_regions("f1499-joining", 0.005, 3);
    far_off.modems.round_trip_s = 0.35e-3;
    let scenarios = [
        ("a full region", with_shared_regions("qam64-atdma", 0.009, u8::MAX)),
        ("alternating preambles", with_shared_regions("qpsk-classic", 0.009, 12)),
        ("echoes", with_shared_regions("plant-echoes", 0.009, 6)),
        ("ingress", with_shared_regions("plant-ingress", 0.009, 6)),
        ("a wide carrier search", far_off),
    ];
    for (label, scenario) in scenarios {
        let case = TestCase::simulated(&scenario, 1).labelled(label);
        assert!(case.capture.expected.iter().any(|region| region.bursts.len() >= 3), "{label}");
        case.assert_no_loss(&case.receive(backend));
    }
}
