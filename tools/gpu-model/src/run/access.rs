//! Loads, stores and atomics, in buffers and in workgroup memory.

use super::Machine;
use super::bound::Place;
use super::clock::Cycle;
use super::races::{Race, WordAccess};
use super::traffic::{self, Starts};
use crate::code::{Access, Atomic, Barrier};
use crate::costs::{self, Latency, WARP_LANES};
use crate::faults::FaultKind;
use crate::kernel::EXPONENT_BITS;
use crate::lanes::{Active, Warp, each_lane, lanes_where};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Load,
    Store,
    /// An atomic read-modify-write.
    Update,
}

/// One warp's part in an access.
struct Request {
    warp: usize,
    /// Those that are active, and in bounds.
    lanes: u32,
    fixed_words: usize,
    dynamic_words: Warp,
}

impl Request {
    /// Each lane, and the index of the word that lies `at_word` into its value.
    #[inline]
    fn words(&self, at_word: usize) -> impl Iterator<Item = (usize, usize)> {
        let fixed_words = self.fixed_words + at_word;
        each_lane(self.lanes).map(move |lane| (lane, fixed_words + self.dynamic_words[lane] as usize))
    }
}

impl Machine<'_> {
    /// Returns when the value is ready.
    pub fn load(&mut self, access: &Access, active: &Active) -> Cycle {
        let view = self.memory.views[access.variable];
        let mut most_wavefronts = 0;
        for (warp, lanes) in active.warps() {
            let request = self.request(access, warp, lanes);
            most_wavefronts = most_wavefronts.max(self.count_traffic(access, &request, Direction::Load));
            self.find_races(access, &request, false);
            self.find_unwritten(access, &request);
            let buffer = &self.memory.regions[view.region].buffer;
            for component in &access.components {
                let words = self.registers.get_mut(component.register, warp);
                *words = [0; WARP_LANES];
                request.words(component.at_word).for_each(|(lane, at)| words[lane] = buffer.get(at));
            }
        }

        self.clock.issue(traffic::operations(access), active);
        let latency_cycles = match view.place {
            Place::Workgroup => costs::WORKGROUP_MEMORY_CYCLES + most_wavefronts,
            Place::Device(latency) => latency.cycles(),
        };
        let ready = self.clock.load(latency_cycles, self.registers.all_ready(access.offset.dynamic));
        for component in &access.components {
            self.registers.ready[component.register] = ready;
        }
        ready
    }

    pub fn uniform_load(&mut self, access: &Access, active: &Active) {
        self.barrier(Barrier::Workgroup, access.line, active);
        let ready = self.load(access, active);
        // The second barrier waits for the load, as it would for a store.
        self.clock.store(ready);
        self.barrier(Barrier::Workgroup, access.line, active);
    }

    pub fn store(&mut self, access: &Access, active: &Active) {
        let view = self.memory.views[access.variable];
        for (warp, lanes) in active.warps() {
            let request = self.request(access, warp, lanes);
            self.count_traffic(access, &request, Direction::Store);
            self.find_races(access, &request, true);
            let buffer = &mut self.memory.regions[view.region].buffer;
            for component in &access.components {
                let words = self.registers.get(component.register, warp);
                request.words(component.at_word).for_each(|(lane, at)| buffer.set(at, words[lane]));
                let must_be_finite = component.is_float && view.place != Place::Workgroup;
                if must_be_finite && lanes & lanes_where(words, |word| word & EXPONENT_BITS == EXPONENT_BITS) != 0 {
                    self.findings.in_variable(FaultKind::NonFiniteStore, access.variable, access.line, None);
                }
            }
        }

        self.clock.issue(traffic::operations(access), active);
        let operands = access.components.iter().map(|component| component.register).chain(access.offset.dynamic);
        self.clock.store(self.registers.all_ready(operands));
    }

    /// The lanes take their turns in rising order.
    pub fn atomic(&mut self, atomic: &Atomic, active: &Active) {
        let Atomic { ref access, combine, operand, comparison, is_result_used } = *atomic;
        let view = self.memory.views[access.variable];
        let result = access.components[0].register;
        for (warp, lanes) in active.warps() {
            let request = self.request(access, warp, lanes);
            if view.place != Place::Workgroup {
                self.count_traffic(access, &request, Direction::Update);
            }
            self.find_races(access, &request, true);
            self.find_unwritten(access, &request);
            let buffer = &mut self.memory.regions[view.region].buffer;
            let mut old = [0; WARP_LANES];
            let mut exchanged = [0; WARP_LANES];
            for (lane, at) in request.words(0) {
                old[lane] = buffer.get(at);
                if comparison.is_none_or(|comparison| self.registers.get(comparison.expected, warp)[lane] == old[lane])
                {
                    buffer.set(at, combine(old[lane], self.registers.get(operand, warp)[lane]));
                    exchanged[lane] = 1;
                }
            }
            *self.registers.get_mut(result, warp) = old;
            if let Some(comparison) = comparison {
                *self.registers.get_mut(comparison.exchanged, warp) = exchanged;
            }
        }

        self.clock.issue(1, active);
        self.clock.store(self.registers.ready[operand] + costs::ATOMIC_CYCLES);
        let ready = if is_result_used && view.place != Place::Workgroup {
            let operands = [Some(operand), access.offset.dynamic, comparison.map(|comparison| comparison.expected)];
            self.clock.load(costs::DEVICE_CYCLES, self.registers.all_ready(operands.into_iter().flatten()))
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
    fn request(&mut self, access: &Access, warp: usize, lanes: u32) -> Request {
        let dynamic_words =
            access.offset.dynamic.map_or([0; WARP_LANES], |register| *self.registers.get(register, warp));
        let length_words = self.memory.views[access.variable].length_words;
        let in_bounds = match length_words.checked_sub(access.offset.fixed + access.extent_words()) {
            Some(largest) => lanes & lanes_where(&dynamic_words, |words| words <= largest as u32),
            None => 0,
        };
        if in_bounds != lanes {
            self.findings.in_variable(FaultKind::IndexOutOfBounds, access.variable, access.line, None);
        }
        Request { warp, lanes: in_bounds, fixed_words: access.offset.fixed, dynamic_words }
    }

    /// Returns the wavefronts, which are 0 outside workgroup memory.
    fn count_traffic(&mut self, access: &Access, request: &Request, direction: Direction) -> u64 {
        let view = self.memory.views[access.variable];
        if view.place == Place::Device(Latency::Uniform) {
            return 0;
        }
        let starts = Starts::new(request.fixed_words, &request.dynamic_words, request.lanes);
        let counts = &mut self.clock.counts;
        if view.place == Place::Workgroup {
            let wavefronts = starts.wavefronts(access);
            counts.wavefronts += wavefronts;
            return wavefronts;
        }

        let region = &mut self.memory.regions[view.region];
        counts.sectors += starts.sectors(access);
        if direction == Direction::Load {
            counts.device_loads += traffic::operations(access);
        } else {
            counts.device_stores += traffic::operations(access);
            region.sectors_written.insert(&starts, access);
        }
        if direction != Direction::Store {
            region.sectors_read.insert(&starts, access);
        }
        0
    }

    #[inline]
    fn find_races(&mut self, access: &Access, request: &Request, writes: bool) {
        let Access { variable, is_atomic, line, .. } = *access;
        let Some(detector) = &mut self.memory.regions[self.memory.views[variable].region].races else { return };
        for component in &access.components {
            for (lane, at) in request.words(component.at_word) {
                let thread = (request.warp * WARP_LANES + lane) as u8;
                detector.access(at, WordAccess { thread, writes, is_atomic, line }, |race| {
                    let Race { hazard, scope, earlier_line } = race;
                    self.findings.in_variable(FaultKind::Race(hazard, scope), variable, line, Some(earlier_line));
                });
            }
        }
    }

    fn find_unwritten(&mut self, access: &Access, request: &Request) {
        let view = self.memory.views[access.variable];
        let buffer = &self.memory.regions[view.region].buffer;
        let is_written = |at_word| request.words(at_word).all(|(_, at)| buffer.is_written(at));
        if !access.components.iter().all(|component| is_written(component.at_word)) {
            let kind = match view.place {
                Place::Workgroup => FaultKind::UnwrittenWorkgroupMemory,
                Place::Device(_) => FaultKind::UnwrittenStorage,
            };
            self.findings.in_variable(kind, access.variable, access.line, None);
        }
    }
}
