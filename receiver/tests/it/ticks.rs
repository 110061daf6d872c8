//! Many ports on one GPU, which runs the ready batches of all of them in one submission: a tick.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use headwater_engine::{Port, ReportBatch, Status};
use headwater_gpu::driver::{CommandList, Driver, Limits, PendingTick, StagedBytes};
use headwater_gpu::{AdapterSummary, Gpu, GpuOptions, WgpuDriver};
use headwater_phy::BackendError;

use crate::support::*;

fn port_on(gpu: &Arc<Gpu>, case: &TestCase) -> Port {
    case.port(|feed| gpu_backend(feed, gpu))
}

#[test]
fn a_tick_is_one_submission_of_20_dispatches_at_most_whatever_its_ports() {
    const TICKS: usize = 4;

    let gpu = open_gpu();
    // These have every symbol rate and sample format of the TDMA scenarios.
    let names = ["qam64-atdma", "qam16-legacy", "mixed-port", "plant-ingress"];
    let cases = names.map(|name| TestCase::from_catalogue(name, 0.002, 1));
    for port_count in [1, 8, 32] {
        let mut ports = Vec::from_iter(cases.iter().cycle().take(port_count).map(|case| port_on(&gpu, case)));
        for batch in 0..TICKS {
            let before = gpu.usage();
            // The device starts no tick until every port has its batch ready.
            let pause = gpu.pause();
            for (case, port) in cases.iter().cycle().zip(&mut ports) {
                case.feed_batch(port, batch);
            }
            drop(pause);
            for port in &mut ports {
                port.collect_in_flight().unwrap();
            }
            let after = gpu.usage();
            assert_eq!(after.ticks - before.ticks, 1);
            assert_eq!(after.steps - before.steps, port_count as u64);
            assert!(after.dispatches - before.dispatches <= 20, "{before:?}, and then {after:?}");
        }
        assert!(ports.iter_mut().any(|port| !poll_all(port).is_empty()));
    }
}

#[test]
fn a_ports_reports_are_the_same_alone_as_beside_others() {
    let gpu = open_gpu();
    let names = ["plant-ingress", "plant-impulses", "qam16-legacy", "scdma-ingress", "dvb-rcc", "radsl"];
    let cases = names.map(|name| TestCase::from_catalogue(name, 0.008, 1));
    let receive = |case: &TestCase| {
        let mut port = port_on(&gpu, case);
        case.feed(&mut port, 0..case.sample_count());
        finish(&mut port)
    };
    let alone = cases.each_ref().map(receive);
    let before = gpu.usage();
    let together = thread::scope(|scope| {
        let threads = cases.each_ref().map(|case| scope.spawn(|| receive(case)));
        threads.map(|thread| thread.join().unwrap())
    });
    let after = gpu.usage();
    assert!(after.steps - before.steps > after.ticks - before.ticks, "no tick was shared");
    for ((name, alone), together) in names.iter().zip(alone).zip(together) {
        assert!(alone == together, "{name}");
    }
}

/// A driver that panics when a tick is submitted.
struct PanickingDriver {
    real: WgpuDriver,
}

impl Driver for PanickingDriver {
    fn adapter(&self) -> &AdapterSummary {
        self.real.adapter()
    }

    fn limits(&self) -> Limits {
        self.real.limits()
    }

    fn copy_to_staging(&self, parts: &[&[u8]]) -> Result<StagedBytes, BackendError> {
        self.real.copy_to_staging(parts)
    }

    fn submit(&self, _command_list: CommandList) -> Result<PendingTick, BackendError> {
        panic!("on purpose")
    }
}

#[test]
fn a_panic_in_a_tick_fails_its_ports_and_hangs_none() {
    let driver = PanickingDriver { real: WgpuDriver::open(&GpuOptions::default()).unwrap() };
    let gpu = Gpu::with_driver(Box::new(driver)).unwrap();
    let case = TestCase::from_catalogue("qam64-atdma", 0.002, 1);
    let mut port = port_on(&gpu, &case);
    case.feed_batch(&mut port, 0);
    assert!(port.collect_in_flight().unwrap_err().to_string().contains("a panic"));
    assert!(gpu.has_failed());
}

/// A driver that takes a while to close, as one does that unloads its library.
struct SlowToClose {
    real: WgpuDriver,
    /// Its count falls when the driver has closed.
    _handle: Arc<()>,
}

impl Drop for SlowToClose {
    fn drop(&mut self) {
        thread::sleep(Duration::from_millis(50));
    }
}

impl Driver for SlowToClose {
    fn adapter(&self) -> &AdapterSummary {
        self.real.adapter()
    }

    fn limits(&self) -> Limits {
        self.real.limits()
    }

    fn copy_to_staging(&self, parts: &[&[u8]]) -> Result<StagedBytes, BackendError> {
        self.real.copy_to_staging(parts)
    }

    fn submit(&self, command_list: CommandList) -> Result<PendingTick, BackendError> {
        self.real.submit(command_list)
    }
}

/// A program that exits while another thread unloads the driver's library can crash in that library's exit handlers.
#[test]
fn a_device_has_closed_its_driver_when_it_has_been_dropped() {
    for _ in 0..3 {
        let handle = Arc::new(());
        let driver = SlowToClose { real: WgpuDriver::open(&GpuOptions::default()).unwrap(), _handle: handle.clone() };
        drop(Gpu::with_driver(Box::new(driver)).unwrap());
        assert_eq!(Arc::strong_count(&handle), 1);
    }
}

#[test]
fn a_stalled_port_delays_nobody_and_loses_nothing() {
    let gpu = open_gpu();
    let case = TestCase::from_catalogue("plant-ingress", 0.006, 1);
    let mut stalled = port_on(&gpu, &case);
    let mut steady = port_on(&gpu, &case);
    // The stalled port neither collects these batches nor submits more, until the steady one has finished.
    let stall_sample = case.batch_samples() * 4 + 100;
    case.feed(&mut stalled, 0..stall_sample);
    case.feed(&mut steady, 0..case.sample_count());
    let reports = finish(&mut steady);
    case.assert_no_loss(&reports);
    case.feed(&mut stalled, stall_sample..case.sample_count());
    assert!(finish(&mut stalled) == reports);
}

/// A port on which the GPU has just deferred a burst for the first time.
struct PortWithDeferredBurst {
    port: Port,
    reports: Vec<ReportBatch>,
    batches_fed: usize,
}

/// Feeds a port on the GPU until it has fewer reports than one on the CPU, which defers nothing.
fn feed_until_deferral(gpu: &Arc<Gpu>, case: &TestCase) -> PortWithDeferredBurst {
    let mut gpu_port = port_on(gpu, case);
    let mut cpu_port = case.port(CPU);
    let mut gpu_reports = Vec::new();
    let mut cpu_reports = Vec::new();
    for batch in 0..12 {
        for (port, reports) in [(&mut gpu_port, &mut gpu_reports), (&mut cpu_port, &mut cpu_reports)] {
            case.feed_batch(port, batch);
            port.collect_in_flight().unwrap();
            reports.extend(poll_all(port));
        }
        if reports_in(&gpu_reports).count() < reports_in(&cpu_reports).count() {
            return PortWithDeferredBurst { port: gpu_port, reports: gpu_reports, batches_fed: batch + 1 };
        }
    }
    panic!("nothing was deferred");
}

fn minislots_and_statuses(batches: &[ReportBatch]) -> Vec<(u32, Status)> {
    reports_in(batches).map(|report| (report.minislot, report.status)).collect()
}

#[test]
fn a_flush_brings_deferred_bursts_and_a_gap_does_not_spoil_them() {
    let gpu = open_gpu();
    let case = TestCase::from_catalogue("plant-ingress", 0.03, 1);
    let mut flushed = feed_until_deferral(&gpu, &case);
    flushed.port.flush().unwrap();
    let deferred = poll_all(&mut flushed.port);
    assert!(reports_in(&deferred).any(|report| report.status == Status::Ok));
    flushed.reports.extend(deferred);

    // A gap of about a ring's length puts new samples where the deferred bursts lie.
    let silence = vec![0; 8 * case.batch_samples() * case.bytes_per_sample()];
    let mut with_gaps = feed_until_deferral(&gpu, &case);
    for gap in 1..=16 {
        let first_sample = (with_gaps.batches_fed + gap * 9) * case.batch_samples();
        with_gaps.port.handle_samples(first_sample as i64, &silence).unwrap();
    }
    with_gaps.reports.extend(finish(&mut with_gaps.port));
    assert!(minislots_and_statuses(&with_gaps.reports).starts_with(&minislots_and_statuses(&flushed.reports)));
}

#[test]
fn a_port_that_may_not_defer_reports_each_batch_whole() {
    let mut case = TestCase::from_catalogue("plant-ingress", 0.004, 1);
    case.config.may_defer = false;
    let [on_gpu, on_cpu] = [GPU, CPU].map(|backend| {
        Vec::from_iter(case.receive(backend).iter().map(|batch| (batch.end_sample, batch.reports.len())))
    });
    assert_eq!(on_gpu, on_cpu);
}
