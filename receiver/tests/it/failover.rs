//! A device that is lost, or runs out of memory, in mid-run.

use headwater_cpu::{CpuOptions, Failover};
use headwater_engine::Port;
use headwater_gpu::{Gpu, GpuBackend, GpuOptions};
use headwater_phy::BackendKind;
use headwater_sim::profiles;

use crate::harness::{Case, finish, observed, scenario};

/// Loses the device halfway through long bursts, with batches in flight. Returns what feeding the rest came to.
fn lose_the_device(case: &Case, fail_over: bool) -> (Port, Result<(), String>) {
    let (gpu, feed) = (Gpu::open(&GpuOptions::default()).unwrap(), case.config.feed_spec().unwrap());
    let backend = Box::new(GpuBackend::new(gpu.clone(), feed));
    let mut port = match fail_over {
        true => Port::new(case.config, Box::new(Failover::new(backend, feed, CpuOptions::default()))).unwrap(),
        false => Port::new(case.config, backend).unwrap(),
    };
    case.capture.plan.iter().for_each(|frame| _ = port.handle_frame(frame).unwrap());
    let half = case.len() / 2;
    case.feed(&mut port, 0..half);
    gpu.destroy();
    let rest = port.handle_samples(half as i64, &case.capture.samples[half * case.config.format.bytes_per_sample()..]);
    (port, rest.map_err(|error| error.to_string()))
}

#[test]
fn the_cpu_takes_over_and_no_burst_is_lost() {
    let mut case = Case::simulated(&scenario("long-bursts", 0.024), 1);
    case.config.hold_s = 0.0;
    let (mut port, rest) = lose_the_device(&case, true);
    let score = case.score(&finish(&mut port), 0.0);
    assert!(rest.is_ok() && score.passed() && score.frames_sent > 100, "{rest:?}, {score}");
    let info = port.backend_info();
    assert!(info.kind == BackendKind::Cpu && info.failover_cause.is_some(), "{info:?}");
}

#[test]
fn all_of_a_devices_ports_fail_over_with_their_deferred_bursts() {
    let gpu = Gpu::open(&GpuOptions::default()).unwrap();
    // Ranging under ingress takes many ticks, and so does a long burst.
    let cases = [("plant-ingress", 1), ("plant-ingress", 2), ("long-bursts", 3)]
        .map(|(name, seed)| Case::simulated(&scenario(name, 0.008), seed));
    let mut ports = cases.each_ref().map(|case| {
        let backend = |feed| Box::new(GpuBackend::new(gpu.clone(), feed));
        case.port(|feed| Box::new(Failover::new(backend(feed), feed, CpuOptions::default())), usize::MAX)
    });
    let mut deferred = 0;
    let mut reports = [const { Vec::new() }; 3];
    for ((case, port), reports) in cases.iter().zip(&mut ports).zip(&mut reports) {
        let mut on_the_cpu = case.port(crate::harness::CPU, usize::MAX);
        for port in [&mut *port, &mut on_the_cpu] {
            case.feed(port, 0..case.len() / 4);
            port.drain().unwrap();
        }
        reports.extend(std::iter::from_fn(|| port.poll_reports()));
        deferred += observed(&Vec::from_iter(std::iter::from_fn(|| on_the_cpu.poll_reports()))).len();
        deferred -= observed(reports).len();
    }
    assert!(deferred > 0);
    gpu.destroy();
    for ((case, port), reports) in cases.iter().zip(&mut ports).zip(&mut reports) {
        case.feed(port, case.len() / 4..case.len());
        reports.extend(finish(port));
        let score = case.score(reports, 0.0);
        assert!(score.passed() && port.backend_info().failover_cause.is_some(), "{score}");
    }
}

#[test]
fn without_failover_the_port_fails_and_names_the_adapter() {
    let (port, rest) = lose_the_device(&Case::simulated(&scenario("long-bursts", 0.008), 1), false);
    assert!(rest.unwrap_err().contains(&port.backend_info().device));
}

#[test]
fn the_cpu_takes_over_when_new_channels_outgrow_the_devices_memory() {
    let case = Case::reference("qam64-atdma");
    let mut port = case
        .port(|feed| Box::new(Failover::new(crate::portable_backend(feed), feed, CpuOptions::default())), usize::MAX);
    case.feed(&mut port, 0..case.len() / 2);
    port.drain().unwrap();
    assert_eq!(port.backend_info().failover_cause, None);
    (100..180)
        .for_each(|id| drop(port.handle_ucd(profiles::qam16(id, 30_000_000 + u32::from(id), 5_120_000)).unwrap()));
    case.feed(&mut port, case.len() / 2..case.len());
    let score = case.score(&finish(&mut port), 0.0);
    assert!(score.passed() && port.backend_info().failover_cause.is_some(), "{score}");
}
