//! Loads, stores and atomics, in buffers and in workgroup memory.

use super::bound::MemoryKind;
use super::clock::Cycle;
use super::interpreter::Interpreter;
use super::races::{Race, WordAccess};
use super::traffic::{self, StartAddresses};
use crate::code::{AtomicUpdate, Barrier, MemoryAccess};
use crate::costs::{self, Latency, WARP_LANES};
use crate::faults::FaultKind;
use crate::lanes::{ActiveLanes, WarpWords, each_lane, lanes_where};
use crate::scalar_op::EXPONENT_BITS;

#[derive(Clone, Copy, PartialEq, Eq)]
enum AccessKind {
    Load,
    Store,
    /// An atomic read-modify-write.
    Update,
}

/// One warp's part in an access.
struct WarpRequest {
    warp: usize,
    /// The lanes that are active and in bounds.
    lanes: u32,
    fixed_words: usize,
    dynamic_words: WarpWords,
}

impl WarpRequest {
    /// Each lane, and the index of the word that lies `at_word` into its value.
    #[inline]
    fn words(&self, at_word: usize) -> impl Iterator<Item = (usize, usize)> {
        let fixed_words = self.fixed_words + at_word;
        each_lane(self.lanes).map(move |lane| (lane, fixed_words + self.dynamic_words[lane] as usize))
    }
}

#[inline]
fn is_infinite_or_nan(float_bits: u32) -> bool {
    float_bits & EXPONENT_BITS == EXPONENT_BITS
}

impl Interpreter<'_> {
    /// Returns the cycle at which the value is ready.
    pub fn load(&mut self, access: &MemoryAccess, active: &ActiveLanes) -> Cycle {
        let view = self.memory.views[access.variable];
        let mut most_wavefronts = 0;
        for (warp, lanes) in active.warps() {
            let request = self.request(access, warp, lanes);
            most_wavefronts = most_wavefronts.max(self.count_traffic(access, &request, AccessKind::Load));
            self.find_races(access, &request, AccessKind::Load);
            self.find_unwritten(access, &request);
            let buffer = &self.memory.regions[view.region].buffer;
            for component in &access.components {
                let words = self.registers.get_mut(component.register, warp);
                *words = [0; WARP_LANES];
                for (lane, at) in request.words(component.at_word) {
                    words[lane] = buffer.get(at);
                }
            }
        }

        self.clock.issue(traffic::operations(access), active);
        let latency_cycles = match view.kind {
            MemoryKind::Workgroup => costs::WORKGROUP_MEMORY_CYCLES + most_wavefronts,
            MemoryKind::Device(latency) => latency.cycles(),
        };
        let ready = self.clock.load(latency_cycles, self.registers.latest_ready(access.offset.dynamic));
        for component in &access.components {
            self.registers.ready[component.register] = ready;
        }
        ready
    }

    /// `workgroupUniformLoad` is a load between two workgroup barriers.
    pub fn uniform_load(&mut self, access: &MemoryAccess, active: &ActiveLanes) {
        self.barrier(Barrier::Workgroup, access.line, active);
        let ready = self.load(access, active);
        // The second barrier waits for the load, as it would for a store.
        self.clock.store(ready);
        self.barrier(Barrier::Workgroup, access.line, active);
    }

    pub fn store(&mut self, access: &MemoryAccess, active: &ActiveLanes) {
        let view = self.memory.views[access.variable];
        for (warp, lanes) in active.warps() {
            let request = self.request(access, warp, lanes);
            self.count_traffic(access, &request, AccessKind::Store);
            self.find_races(access, &request, AccessKind::Store);
            let buffer = &mut self.memory.regions[view.region].buffer;
            for component in &access.components {
                let words = self.registers.get(component.register, warp);
                for (lane, at) in request.words(component.at_word) {
                    buffer.set(at, words[lane]);
                }
                let must_be_finite = component.is_float && view.kind != MemoryKind::Workgroup;
                if must_be_finite && lanes & lanes_where(words, is_infinite_or_nan) != 0 {
                    self.fault_sites.in_variable(FaultKind::NonFiniteStore, access.variable, access.line, None);
                }
            }
        }

        self.clock.issue(traffic::operations(access), active);
        let operands = access.components.iter().map(|component| component.register).chain(access.offset.dynamic);
        self.clock.store(self.registers.latest_ready(operands));
    }

    pub fn atomic(&mut self, atomic: &AtomicUpdate, active: &ActiveLanes) {
        self.apply_atomic(atomic, active);
        self.time_atomic(atomic, active);
    }

    /// Updates the memory. The lanes take their turns in rising order.
    fn apply_atomic(&mut self, atomic: &AtomicUpdate, active: &ActiveLanes) {
        let AtomicUpdate { ref access, combine, operand, comparison, .. } = *atomic;
        let view = self.memory.views[access.variable];
        let result = access.components[0].register;
        for (warp, lanes) in active.warps() {
            let request = self.request(access, warp, lanes);
            if view.kind != MemoryKind::Workgroup {
                self.count_traffic(access, &request, AccessKind::Update);
            }
            self.find_races(access, &request, AccessKind::Update);
            self.find_unwritten(access, &request);
            let buffer = &mut self.memory.regions[view.region].buffer;
            let mut old = [0; WARP_LANES];
            let mut exchanged = [0; WARP_LANES];
            for (lane, at) in request.words(0) {
                old[lane] = buffer.get(at);
                let expected = comparison.map(|comparison| self.registers.get(comparison.expected, warp)[lane]);
                if expected.is_none_or(|expected| expected == old[lane]) {
                    buffer.set(at, combine(old[lane], self.registers.get(operand, warp)[lane]));
                    exchanged[lane] = 1;
                }
            }
            *self.registers.get_mut(result, warp) = old;
            if let Some(comparison) = comparison {
                *self.registers.get_mut(comparison.exchanged, warp) = exchanged;
            }
        }
    }

    /// Advances the clock for an atomic, and sets when its results are ready.
    fn time_atomic(&mut self, atomic: &AtomicUpdate, active: &ActiveLanes) {
        let AtomicUpdate { ref access, operand, comparison, is_result_used, .. } = *atomic;
        let view = self.memory.views[access.variable];
        let result = access.components[0].register;
        self.clock.issue(1, active);
        self.clock.store(self.registers.ready[operand] + costs::ATOMIC_CYCLES);
        let ready = if is_result_used && view.kind != MemoryKind::Workgroup {
            let operands = [Some(operand), access.offset.dynamic, comparison.map(|comparison| comparison.expected)];
            self.clock.load(costs::DEVICE_CYCLES, self.registers.latest_ready(operands.into_iter().flatten()))
        } else {
            self.clock.now() + costs::ATOMIC_CYCLES
        };
        self.registers.ready[result] = ready;
        if let Some(comparison) = comparison {
            self.registers.ready[comparison.exchanged] = ready;
        }
    }

    /// Finds a warp's addresses. Lanes whose addresses are out of bounds are reported, and take no further part.
    #[inline]
    fn request(&mut self, access: &MemoryAccess, warp: usize, lanes: u32) -> WarpRequest {
        let dynamic_words =
            access.offset.dynamic.map_or([0; WARP_LANES], |register| *self.registers.get(register, warp));
        let length_words = self.memory.views[access.variable].length_words;
        let in_bounds = match length_words.checked_sub(access.offset.fixed + access.extent_words()) {
            Some(largest) => lanes & lanes_where(&dynamic_words, |words| words <= largest as u32),
            None => 0,
        };
        if in_bounds != lanes {
            self.fault_sites.in_variable(FaultKind::IndexOutOfBounds, access.variable, access.line, None);
        }
        WarpRequest { warp, lanes: in_bounds, fixed_words: access.offset.fixed, dynamic_words }
    }

    /// Adds a request to the counts of traffic. Returns its wavefronts, which are 0 outside workgroup memory.
    fn count_traffic(&mut self, access: &MemoryAccess, request: &WarpRequest, access_kind: AccessKind) -> u64 {
        let view = self.memory.views[access.variable];
        if view.kind == MemoryKind::Device(Latency::Uniform) {
            return 0;
        }
        let starts = StartAddresses::new(request.fixed_words, &request.dynamic_words, request.lanes);
        let counts = &mut self.clock.counts;
        if view.kind == MemoryKind::Workgroup {
            let wavefronts = starts.wavefronts(access);
            counts.wavefronts += wavefronts;
            return wavefronts;
        }

        let region = &mut self.memory.regions[view.region];
        counts.sectors += starts.sectors(access);
        if access_kind == AccessKind::Load {
            counts.device_loads += traffic::operations(access);
        } else {
            counts.device_stores += traffic::operations(access);
            region.sectors_written.insert(&starts, access);
        }
        if access_kind != AccessKind::Store {
            region.sectors_read.insert(&starts, access);
        }
        0
    }

    #[inline]
    fn find_races(&mut self, access: &MemoryAccess, request: &WarpRequest, access_kind: AccessKind) {
        let is_write = access_kind != AccessKind::Load;
        let MemoryAccess { variable, is_atomic, line, .. } = *access;
        let Some(detector) = &mut self.memory.regions[self.memory.views[variable].region].races else { return };
        for component in &access.components {
            for (lane, at) in request.words(component.at_word) {
                let thread = (request.warp * WARP_LANES + lane) as u8;
                detector.access(at, WordAccess { thread, is_write, is_atomic, line }, |race| {
                    let Race { hazard, scope, earlier_line } = race;
                    self.fault_sites.in_variable(FaultKind::Race(hazard, scope), variable, line, Some(earlier_line));
                });
            }
        }
    }

    fn find_unwritten(&mut self, access: &MemoryAccess, request: &WarpRequest) {
        let view = self.memory.views[access.variable];
        let buffer = &self.memory.regions[view.region].buffer;
        let is_written = |at_word| request.words(at_word).all(|(_, at)| buffer.is_written(at));
        if !access.components.iter().all(|component| is_written(component.at_word)) {
            let kind = match view.kind {
                MemoryKind::Workgroup => FaultKind::UnwrittenWorkgroupMemory,
                MemoryKind::Device(_) => FaultKind::UnwrittenStorage,
            };
            self.fault_sites.in_variable(kind, access.variable, access.line, None);
        }
    }
}
