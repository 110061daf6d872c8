//! What a device's one lock guards: its ports, and the count of its ticks. This decides when a tick is due.

use std::collections::BTreeMap;
use std::sync::mpsc::Sender;

use headwater_phy::{BackendError, Waker};

use super::demand::TickDemand;
use super::port_queue::PortQueue;
use super::usage::DeviceUsage;
use crate::driver::{Command, CommandList, Limits};
use crate::handoff::{PortMessage, PreparedStreams};

pub const MAX_TICKS_IN_FLIGHT: usize = 2;
/// A thread for each tick in flight, and one for the tick whose results are being sent to the ports.
pub const DEVICE_THREADS: usize = MAX_TICKS_IN_FLIGHT + 1;

/// Ports are numbered in the order in which they join, and no number is used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PortId(u64);

/// A port, as its device sees it.
pub struct AttachedPort {
    pub queue: PortQueue,
    /// The stream jobs that wait for a tick.
    pub streams: Option<PreparedStreams>,
    pub mailbox: Mailbox,
    pub feed_bytes_per_s: f64,
}

impl AttachedPort {
    pub fn has_work(&self) -> bool {
        self.queue.has_step() || self.streams.is_some()
    }

    /// What it would take of a tick that began now.
    pub fn demand(&self) -> TickDemand {
        let mut demand = if self.queue.has_step() { self.queue.demand() } else { TickDemand::default() };
        if let Some(streams) = &self.streams {
            demand.stream_jobs = streams.jobs.len() as u64;
            demand.payload_words += u64::from(streams.payload_words);
        }
        demand
    }
}

/// The way to a port's own thread.
#[derive(Clone)]
pub struct Mailbox {
    messages: Sender<PortMessage>,
    /// It is called after each message.
    pub waker: Option<Waker>,
}

impl Mailbox {
    pub fn send(&self, message: PortMessage) {
        // Sending fails only if the port has been dropped, and it then needs no message.
        _ = self.messages.send(message);
        if let Some(wake) = &self.waker {
            wake();
        }
    }
}

#[derive(Default)]
pub struct DeviceState {
    pub ports: BTreeMap<PortId, AttachedPort>,
    next_port_number: u64,
    /// A tick takes its ports from this one on, and then those before it. It did not fit into the latest full tick.
    pub first_port_to_serve: PortId,
    pub ticks_begun: u64,
    pub ticks_ended: u64,
    /// The ticks whose results have been sent to their ports.
    pub ticks_delivered: u64,
    /// A thread is submitting a tick, and the next must not overtake it.
    pub is_submitting: bool,
    /// No tick begins while this is above 0.
    pub pause_count: usize,
    /// The next tick is to dispatch every stage, so that the driver compiles them.
    pub wants_warm_up: bool,
    /// The number of that tick, once it has been asked for.
    pub warm_up_tick: Option<u64>,
    /// The device's threads are to stop.
    pub is_closed: bool,
    /// The first error, after which the device takes no more work.
    pub fault: Option<BackendError>,
    pub usage: DeviceUsage,
    /// The most bytes that each buffer has needed, by its index in a tick's list of sizes.
    peak_buffer_bytes: BTreeMap<usize, u64>,
}

impl DeviceState {
    /// On a device that has failed, the port is only sent the cause.
    pub fn add_port(&mut self, feed_bytes_per_s: f64, messages: Sender<PortMessage>) -> PortId {
        let id = PortId(self.next_port_number);
        self.next_port_number += 1;
        let mailbox = Mailbox { messages, waker: None };
        let port = AttachedPort { queue: PortQueue::default(), streams: None, mailbox, feed_bytes_per_s };
        if let Some(error) = &self.fault {
            port.mailbox.send(PortMessage::Failed(error.clone()));
        } else {
            self.ports.insert(id, port);
        }
        id
    }

    pub fn ticks_in_flight(&self) -> u64 {
        self.ticks_begun - self.ticks_ended
    }

    pub fn is_tick_due(&self) -> bool {
        !self.is_submitting
            && self.pause_count == 0
            && (self.ticks_in_flight() == 0 || self.may_queue_behind_running_tick())
            && (self.wants_warm_up || self.ports.values().any(AttachedPort::has_work))
    }

    /// A second tick follows a running one only if all the ports in that one are ready again. They have then fallen
    /// behind, and an idle moment of the device would cost them more than a later start costs the others.
    fn may_queue_behind_running_tick(&self) -> bool {
        let mut running = self.ports.values().filter(|port| port.queue.has_step_in_flight()).peekable();
        self.ticks_in_flight() < MAX_TICKS_IN_FLIGHT as u64
            && running.peek().is_some()
            && running.all(|port| port.queue.has_step())
    }

    /// Tells every port the device's first error, and drops them all.
    pub fn fail(&mut self, error: BackendError) {
        let first_error = self.fault.get_or_insert(error);
        for port in std::mem::take(&mut self.ports).values() {
            port.mailbox.send(PortMessage::Failed(first_error.clone()));
        }
    }

    /// Adds a tick to `usage`.
    pub fn count_tick(&mut self, command_list: &CommandList, limits: Limits) {
        for command in &command_list.commands {
            match command {
                Command::Upload { range, .. } => self.usage.bytes_up += range.end - range.start,
                // Only what the shaders write to these crosses the bus, so they are counted when the results come.
                Command::Download { buffer, .. } if limits.is_in_host_memory(*buffer) => {}
                Command::Download { bytes, .. } => self.usage.bytes_down += bytes,
                Command::Dispatch { .. } | Command::DispatchIndirect { .. } => self.usage.dispatches += 1,
                Command::Clear { .. } | Command::Discard { .. } => {}
            }
        }
        for (index, &(_, bytes)) in command_list.sizes.iter().enumerate() {
            let peak_bytes = self.peak_buffer_bytes.entry(index).or_default();
            self.usage.memory_bytes += bytes.saturating_sub(*peak_bytes);
            *peak_bytes = bytes.max(*peak_bytes);
        }
        self.usage.ticks += 1;
    }
}
