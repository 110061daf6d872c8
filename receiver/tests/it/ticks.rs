//! Many ports on one device.

use std::sync::Arc;
use std::thread;

use headwater_engine::{Port, ReportBatch, Status};
use headwater_gpu::driver::{Driver, Limits, Script, Staged, Ticket};
use headwater_gpu::{AdapterSummary, Gpu, GpuBackend, GpuOptions, WgpuDriver};
use headwater_phy::BackendError;

use crate::harness::{CPU, Case, finish, observed, scenario};

/// Ports of every rate and sample format that TDMA scenarios have.
const MIXED: [&str; 4] = ["qam64-atdma", "qam16-legacy", "mixed-port", "plant-ingress"];

fn open() -> Arc<Gpu> {
    Gpu::open(&GpuOptions::default()).unwrap()
}

fn port_on(gpu: &Arc<Gpu>, case: &Case) -> Port {
    case.port(|feed| Box::new(GpuBackend::new(gpu.clone(), feed)), usize::MAX)
}

fn feed_batch(case: &Case, port: &mut Port, number: usize) {
    let length = case.config.feed_spec().unwrap().max_batch_samples;
    case.feed(port, number * length..(number + 1) * length);
}

fn poll(port: &mut Port) -> Vec<ReportBatch> {
    std::iter::from_fn(|| port.poll_reports()).collect()
}

#[test]
fn a_tick_is_one_submission_of_20_dispatches_at_most_whatever_its_ports() {
    const TICKS: u64 = 4;
    let gpu = open();
    let cases = MIXED.map(|name| Case::simulated(&scenario(name, 0.002), 1));
    for count in [1, 8, 32] {
        let mut ports = Vec::from_iter(cases.iter().cycle().take(count).map(|case| (case, port_on(&gpu, case))));
        for number in 0..TICKS {
            let before = gpu.usage();
            let pause = gpu.pause();
            ports.iter_mut().for_each(|(case, port)| feed_batch(case, port, number as usize));
            drop(pause);
            ports.iter_mut().for_each(|(_, port)| port.drain().unwrap());
            let after = gpu.usage();
            assert_eq!((after.ticks - before.ticks, after.steps - before.steps), (1, count as u64));
            assert!(after.dispatches - before.dispatches <= 20, "{before:?}, and then {after:?}");
        }
        assert!(ports.iter_mut().any(|(_, port)| !poll(port).is_empty()));
    }
}

#[test]
fn a_ports_reports_are_the_same_alone_as_beside_others() {
    let gpu = open();
    let names = ["plant-ingress", "plant-impulses", "qam16-legacy", "scdma-ingress", "dvb-rcc", "radsl"];
    let cases = names.map(|name| Case::simulated(&scenario(name, 0.008), 1));
    let receive = |case: &Case| {
        let mut port = port_on(&gpu, case);
        case.feed(&mut port, 0..case.len());
        finish(&mut port)
    };
    let alone = cases.each_ref().map(receive);
    let before = gpu.usage();
    let together = thread::scope(|scope| {
        cases.each_ref().map(|case| scope.spawn(|| receive(case))).map(|port| port.join().unwrap())
    });
    let after = gpu.usage();
    assert!(after.steps - before.steps > after.ticks - before.ticks, "no tick was shared");
    for ((name, alone), together) in names.iter().zip(alone).zip(together) {
        assert!(alone == together, "{name}");
    }
}

struct Panicking(WgpuDriver);

impl Driver for Panicking {
    fn adapter(&self) -> &AdapterSummary {
        self.0.adapter()
    }

    fn limits(&self) -> Limits {
        self.0.limits()
    }

    fn stage(&self, parts: &[&[u8]]) -> Result<Staged, BackendError> {
        self.0.stage(parts)
    }

    fn submit(&self, _script: Script) -> Result<Ticket, BackendError> {
        panic!("on purpose")
    }
}

#[test]
fn a_panic_in_a_tick_fails_its_ports_and_hangs_none() {
    let gpu = Gpu::with_driver(Box::new(Panicking(WgpuDriver::open(&GpuOptions::default()).unwrap()))).unwrap();
    let case = Case::simulated(&scenario("qam64-atdma", 0.002), 1);
    let mut port = port_on(&gpu, &case);
    feed_batch(&case, &mut port, 0);
    assert!(port.drain().unwrap_err().to_string().contains("a panic"));
    assert!(gpu.has_failed());
}

#[test]
fn a_stalled_port_delays_nobody_and_loses_nothing() {
    let gpu = open();
    let case = Case::simulated(&scenario("plant-ingress", 0.006), 1);
    let [mut stalled, mut steady] = [(); 2].map(|()| port_on(&gpu, &case));
    // It neither collects these batches, nor brings more.
    let stall = case.config.feed_spec().unwrap().max_batch_samples * 4 + 100;
    case.feed(&mut stalled, 0..stall);
    case.feed(&mut steady, 0..case.len());
    let reports = finish(&mut steady);
    assert!(case.score(&reports, 0.0).passed());
    case.feed(&mut stalled, stall..case.len());
    assert!(finish(&mut stalled) == reports);
}

/// The number of batches after which a port has reported less than one on the CPU.
fn first_deferral(gpu: &Arc<Gpu>, case: &Case) -> (Port, Vec<ReportBatch>, usize) {
    let mut ports = [port_on(gpu, case), case.port(CPU, usize::MAX)];
    let mut reports = [Vec::new(), Vec::new()];
    for number in 0..12 {
        for (port, reports) in ports.iter_mut().zip(&mut reports) {
            feed_batch(case, port, number);
            port.drain().unwrap();
            reports.extend(poll(port));
        }
        if observed(&reports[0]).len() < observed(&reports[1]).len() {
            let ([port, _], [reports, _]) = (ports, reports);
            return (port, reports, number + 1);
        }
    }
    panic!("nothing was deferred");
}

#[test]
fn a_flush_brings_deferred_bursts_and_a_gap_does_not_spoil_them() {
    let gpu = open();
    let case = Case::simulated(&scenario("plant-ingress", 0.03), 1);
    let (mut port, mut flushed, batches) = first_deferral(&gpu, &case);
    let early = observed(&flushed).len();
    port.flush().unwrap();
    flushed.extend(poll(&mut port));
    let flushed = Vec::from_iter(flushed.into_iter().flat_map(|batch| batch.reports));
    assert!(flushed[early..].iter().any(|report| report.status == Status::Ok));

    // A gap of about a ring's length puts new samples where the deferred bursts lie.
    let length = case.config.feed_spec().unwrap().max_batch_samples;
    let silence = vec![0; 8 * length * case.config.format.bytes_per_sample()];
    let (mut port, mut reports, _) = first_deferral(&gpu, &case);
    for gap in 1..=16 {
        port.handle_samples(((batches + gap * 9) * length) as i64, &silence).unwrap();
    }
    reports.extend(finish(&mut port));
    let statuses = reports.iter().flat_map(|batch| &batch.reports).map(|report| (report.minislot, report.status));
    assert!(statuses.take(flushed.len()).eq(flushed.iter().map(|report| (report.minislot, report.status))));
}

#[test]
fn a_port_that_may_not_defer_reports_each_batch_whole() {
    let mut case = Case::simulated(&scenario("plant-ingress", 0.004), 1);
    case.config.may_defer = false;
    let [on_gpu, on_cpu] = [crate::gpu_backend, CPU].map(|backend| {
        Vec::from_iter(case.receive(backend, 1 << 16).iter().map(|batch| (batch.end_sample, batch.reports.len())))
    });
    assert_eq!(on_gpu, on_cpu);
}
