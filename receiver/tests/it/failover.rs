//! A GPU that is lost, or runs out of memory, in mid-run.

use headwater_engine::{Port, PortError};
use headwater_gpu::Gpu;
use headwater_phy::BackendKind;
use headwater_sim::profiles;

use crate::support::*;

/// Destroys the device halfway through a case, with batches in flight. Returns the port's answer to the second half.
fn feed_while_losing_device(case: &TestCase, port: &mut Port, gpu: &Gpu) -> Result<(), PortError> {
    let middle = case.sample_count() / 2;
    case.feed(port, 0..middle);
    gpu.destroy();
    port.handle_samples(middle as i64, &case.capture.samples[middle * case.bytes_per_sample()..])
}

#[test]
fn the_cpu_takes_over_and_no_burst_is_lost() {
    let mut case = TestCase::from_catalogue("long-bursts", 0.024, 1);
    case.config.hold_s = 0.0;
    let gpu = open_gpu();
    let mut port = case.port(|feed| with_failover(feed, gpu_backend(feed, &gpu)));
    feed_while_losing_device(&case, &mut port, &gpu).unwrap();
    let score = case.assert_no_loss(&finish(&mut port));
    assert!(score.frames_sent > 100, "{score}");
    let info = port.backend_info();
    assert!(info.kind == BackendKind::Cpu && info.failover_cause.is_some(), "{info:?}");
}

#[test]
fn all_of_a_devices_ports_fail_over_with_their_deferred_bursts() {
    let gpu = open_gpu();
    // Ranging under ingress takes many ticks, and so does a long burst.
    let cases = [("plant-ingress", 1), ("plant-ingress", 2), ("long-bursts", 3)]
        .map(|(name, seed)| TestCase::from_catalogue(name, 0.008, seed));
    let mut ports = cases.each_ref().map(|case| case.port(|feed| with_failover(feed, gpu_backend(feed, &gpu))));
    let receive_first_quarter = |case: &TestCase, port: &mut Port| {
        case.feed(port, 0..case.sample_count() / 4);
        port.collect_in_flight().unwrap();
        poll_all(port)
    };

    // The CPU defers nothing, so the reports that it has and the GPU lacks are those of deferred bursts.
    let mut deferred_bursts = 0;
    let mut early_reports = Vec::new();
    for (case, port) in cases.iter().zip(&mut ports) {
        let on_gpu = receive_first_quarter(case, port);
        let on_cpu = receive_first_quarter(case, &mut case.port(CPU));
        deferred_bursts += reports_in(&on_cpu).count() - reports_in(&on_gpu).count();
        early_reports.push(on_gpu);
    }
    assert!(deferred_bursts > 0);

    gpu.destroy();
    for ((case, port), mut reports) in cases.iter().zip(&mut ports).zip(early_reports) {
        case.feed(port, case.sample_count() / 4..case.sample_count());
        reports.extend(finish(port));
        case.assert_no_loss(&reports);
        assert!(port.backend_info().failover_cause.is_some());
    }
}

#[test]
fn without_failover_the_port_fails_and_names_the_adapter() {
    let case = TestCase::from_catalogue("long-bursts", 0.008, 1);
    let gpu = open_gpu();
    let mut port = case.port(|feed| gpu_backend(feed, &gpu));
    let error = feed_while_losing_device(&case, &mut port, &gpu).unwrap_err();
    assert!(error.to_string().contains(&port.backend_info().device));
}

#[test]
fn the_cpu_takes_over_when_new_channels_outgrow_the_devices_memory() {
    let case = TestCase::reference("qam64-atdma");
    let mut port = case.port(|feed| with_failover(feed, PORTABLE_GPU(feed)));
    let middle = case.sample_count() / 2;
    case.feed(&mut port, 0..middle);
    port.collect_in_flight().unwrap();
    assert_eq!(port.backend_info().failover_cause, None);

    // Each frequency needs a band, and with it a ring, of its own.
    for id in 100..180 {
        port.handle_ucd(profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000)).unwrap();
    }
    case.feed(&mut port, middle..case.sample_count());
    case.assert_no_loss(&finish(&mut port));
    assert!(port.backend_info().failover_cause.is_some());
}
