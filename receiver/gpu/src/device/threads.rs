//! The loop of a device's threads. Each takes a tick from its start to its end: it gathers the ports' work, submits it,
//! waits for it, and hands out the results. While one waits or hands out, another can submit the next tick.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytemuck::bytes_of;
use cpu_time::ThreadTime;
use headwater_phy::BackendError;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::constant_tables::constant_tables;
use super::demand::TickDemand;
use super::port_queue::StepInFlight;
use super::state::{DeviceState, Mailbox, PortId};
use super::tick::TickBuilder;
use crate::driver::{Buffer, Download, Driver, PendingTick};
use crate::handoff::{DownloadSizes, PortMessage, StreamOffsets, StreamResults, TickResults};
use crate::memory::{DeviceMemory, Lease};
use crate::upload::UploadBuilder;

/// What a device's handle and its threads share.
pub struct SharedDevice {
    pub driver: Box<dyn Driver>,
    pub memory: DeviceMemory,
    pub state: Mutex<DeviceState>,
    /// Wakes the device's threads when a tick may be due, or the device closes.
    pub tick_due: Condvar,
    /// Wakes all who wait for a tick to end, or to be delivered.
    pub tick_ended: Condvar,
}

/// A tick's results, each with the port that it is for.
type Messages = Vec<(Mailbox, PortMessage)>;

/// One port's part in a tick.
struct PortInTick {
    id: PortId,
    step: Option<StepInFlight>,
    streams: Option<StreamsInFlight>,
}

struct StreamsInFlight {
    offsets: StreamOffsets,
    _samples: Lease,
}

impl SharedDevice {
    pub fn new(driver: Box<dyn Driver>) -> Self {
        Self {
            memory: DeviceMemory::new(driver.limits()),
            driver,
            state: Mutex::default(),
            tick_due: Condvar::new(),
            tick_ended: Condvar::new(),
        }
    }

    /// An error that names the device.
    pub fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        self.driver.adapter().failure(cause)
    }

    pub fn wake_if_due(&self, state: &DeviceState) {
        if state.is_tick_due() {
            self.tick_due.notify_one();
        }
    }

    /// Runs one tick after the other, until the device closes.
    pub fn run_ticks(&self) {
        let mut state = self.state.lock();
        loop {
            self.tick_due.wait_while(&mut state, |state| !state.is_closed && !state.is_tick_due());
            if state.is_closed {
                return;
            }
            let tick_number = state.ticks_begun;
            state.ticks_begun += 1;
            // A panic here must not leave the ports waiting.
            let outcome = catch_unwind(AssertUnwindSafe(|| self.run_tick(&mut state, tick_number)))
                .unwrap_or_else(|_| Err(self.failure("an internal error (a panic) stopped it")));
            let messages = outcome.unwrap_or_else(|error| {
                state.fail(error);
                Vec::new()
            });
            state.ticks_ended += 1;
            self.tick_ended.notify_all();
            self.wake_if_due(&state);
            self.deliver(&mut state, tick_number, messages);
        }
    }

    /// Sends a tick's results to the ports. Waking their threads is slow, so it gives up the lock meanwhile.
    fn deliver(&self, state: &mut MutexGuard<'_, DeviceState>, tick_number: u64, messages: Messages) {
        // The ports must get their results in the ticks' order.
        self.tick_ended.wait_while(state, |state| state.ticks_delivered < tick_number);
        MutexGuard::unlocked(state, || {
            for (mailbox, message) in messages {
                // A waker that panics must not hold up the other ports, nor the later ticks.
                _ = catch_unwind(AssertUnwindSafe(|| mailbox.send(message)));
            }
        });
        state.ticks_delivered += 1;
        self.tick_ended.notify_all();
    }

    fn run_tick(&self, state: &mut MutexGuard<'_, DeviceState>, tick_number: u64) -> Result<Messages, BackendError> {
        let began = ThreadTime::now();
        let mut tick = TickBuilder::default();
        if std::mem::take(&mut state.wants_warm_up) {
            tick.add_warm_up();
        }
        let ports = self.gather_ports(state, &mut tick);
        state.is_submitting = true;
        state.usage.host_time += began.elapsed();

        let submitted = self.submit(state, tick, tick_number);
        state.is_submitting = false;
        self.wake_if_due(state);
        let (wait_for_tick, download_sizes) = submitted?;
        let (results, stage_times, group_counts) = MutexGuard::unlocked(state, || {
            let Download { words, stage_times } = wait_for_tick()?;
            let results = Arc::new(TickResults::new(words, download_sizes));
            let group_counts = results
                .read(|tick| Some(Vec::from_iter(tick.band_reports().iter().map(|report| report.group_count))))?;
            Ok::<_, BackendError>((results, stage_times, group_counts.unwrap_or_default()))
        })?;
        // A port's steps must end in order.
        self.tick_ended.wait_while(state, |state| state.ticks_ended < tick_number);

        let began = ThreadTime::now();
        for stage_time in stage_times {
            stage_time.add_to(&mut state.usage.stages);
        }
        let messages = self.end_steps(state, ports, &results, &group_counts);
        state.usage.host_time += began.elapsed();
        Ok(messages)
    }

    /// Adds the work of every port that has any, until the tick is full. A port that does not fit an empty tick fails.
    fn gather_ports(&self, state: &mut DeviceState, tick: &mut TickBuilder) -> Vec<PortInTick> {
        let mut ready_ids = Vec::from_iter(state.ports.iter().filter(|(_, port)| port.has_work()).map(|(&id, _)| id));
        let first_to_serve = ready_ids.partition_point(|&id| id < state.first_port_to_serve);
        ready_ids.rotate_left(first_to_serve);

        let mut gathered = Vec::with_capacity(ready_ids.len());
        let mut demand = TickDemand::default();
        for id in ready_ids {
            let Some(port) = state.ports.get_mut(&id) else { continue };
            match demand.try_add(port.demand(), self.driver.limits().buffer_bytes) {
                Ok(sum) => demand = sum,
                Err(shortage) if gathered.is_empty() => {
                    port.mailbox.send(PortMessage::Failed(self.failure(shortage)));
                    state.ports.remove(&id);
                    continue;
                }
                Err(_) => {
                    state.first_port_to_serve = id;
                    break;
                }
            }
            let mut in_tick = PortInTick { id, step: None, streams: None };
            if port.queue.has_step() {
                in_tick.step = Some(port.queue.begin_step(tick));
                state.usage.steps += 1;
            }
            if let Some(streams) = port.streams.take() {
                tick.add_upload(streams.upload);
                let offsets = tick.add_stream_jobs(&streams.jobs, streams.payload_words);
                in_tick.streams = Some(StreamsInFlight { offsets, _samples: streams.samples });
            }
            gathered.push(in_tick);
        }
        gathered
    }

    /// Finishes a tick's commands and submits them. It gives up the lock while it does either.
    fn submit(
        &self,
        state: &mut MutexGuard<'_, DeviceState>,
        mut tick: TickBuilder,
        tick_number: u64,
    ) -> Result<(PendingTick, DownloadSizes), BackendError> {
        let driver = &*self.driver;
        let download_sizes = tick.download_sizes();
        let (command_list, host_time) = MutexGuard::unlocked(state, || {
            if tick_number == 0 {
                let tables = constant_tables();
                let mut upload = UploadBuilder::new(Vec::new());
                upload.write(Buffer::Tables, 0, bytes_of(&*tables));
                tick.add_upload(upload.finish(driver)?);
            }
            let began = ThreadTime::now();
            let command_list = tick.finish(driver, self.memory.buffer_sizes())?;
            Ok::<_, BackendError>((command_list, began.elapsed()))
        })?;
        state.usage.host_time += host_time;
        state.count_tick(&command_list, driver.limits());
        let wait_for_tick = MutexGuard::unlocked(state, || driver.submit(command_list))?;
        Ok((wait_for_tick, download_sizes))
    }

    /// `group_counts` has the number of groups that each of the tick's bands has finished.
    fn end_steps(
        &self,
        state: &mut DeviceState,
        ports: Vec<PortInTick>,
        results: &Arc<TickResults>,
        group_counts: &[u32],
    ) -> Messages {
        let mut messages = Vec::with_capacity(ports.len());
        for PortInTick { id, step, streams } in ports {
            // The port may have been dropped while the tick ran.
            let Some(port) = state.ports.get_mut(&id) else { continue };
            if let Some(step) = step {
                let result = port.queue.end_step(step, results, group_counts);
                if self.driver.limits().writes_to_host {
                    state.usage.bytes_down += result.result_bytes;
                }
                messages.push((port.mailbox.clone(), PortMessage::Step(result)));
            }
            if let Some(StreamsInFlight { offsets, .. }) = streams {
                let message = PortMessage::Streams(StreamResults { tick: results.clone(), offsets });
                messages.push((port.mailbox.clone(), message));
            }
        }
        messages
    }
}
