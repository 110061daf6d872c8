//! One burst profile, as the blind search uses it: the job that detects its preamble, and the lengths that it may have.

use std::sync::Arc;

use headwater_phy::{BurstFormat, BurstSpec, Code, Interleaver, SearchWindow, SingleCarrier, Waveform};
use headwater_standards::Opportunity;
use headwater_standards::docsis::frame::Header;
use headwater_standards::docsis::{BurstDescriptor, Profile};

/// A detection job demodulates this much of a burst: enough for a MAC header with the usual extended headers.
const HEADER_BYTES: usize = 16;
/// With no header to go by, this many of the shortest lengths are tried, and as many of the longest that fit.
const LENGTHS_TRIED_AT_EACH_END: usize = 6;
/// A preamble can be mistaken for any other that contains its last so many symbols.
const CONFUSABLE_SYMBOLS: usize = 16;
/// Scrambler sequences that start with the same so many bytes are taken to be the same.
const COMPARED_SCRAMBLER_BYTES: usize = 6;
/// The recorder's tuning may be off by this fraction, which is as much as a modem's carrier may be.
const RECORDER_TUNING_TOLERANCE: f32 = 50e-6;

pub(super) struct SearchProfile {
    /// The detection job. It finds the best match with the preamble in a window that is no longer than the shortest burst,
    /// and demodulates the first bytes with no FEC.
    pub detection_spec: BurstSpec,
    /// One grant for each length of burst, the shortest first. There is at least one.
    pub grants: Vec<Opportunity>,
    /// The length of a minislot, in counts of the master clock.
    pub minislot_counts: u32,
    /// The most rows that a block of the interleaver has.
    max_interleaver_depth: usize,
}

impl SearchProfile {
    /// Returns `None` for a spread S-CDMA burst, whose preamble cannot be found in the time domain.
    pub fn new(channel: &Profile, descriptor: &BurstDescriptor) -> Option<Self> {
        let mut grants = Vec::from_iter((1..=u8::MAX).filter_map(|minislots| channel.grant(descriptor.iuc, minislots)));
        grants.dedup_by_key(|grant| grant.burst.coded_bytes);
        let Waveform::SingleCarrier(mut waveform) = grants.first()?.burst.waveform else { return None };
        // A burst is decoded where it was detected, so even a ranging burst needs only a narrow window.
        waveform.window.late_symbols = waveform.window.early_symbols;
        let recorder_error_hz = RECORDER_TUNING_TOLERANCE * channel.ucd().frequency_hz as f32;
        for grant in &mut grants {
            grant.burst.waveform = Waveform::SingleCarrier(waveform);
            grant.burst.max_frequency_error_hz += recorder_error_hz;
        }

        let shortest = &grants.first()?.burst;
        let longest = &grants.last()?.burst;
        let max_interleaver_depth = match shortest.code_layout().interleaver {
            Interleaver::Off => 1,
            Interleaver::Fixed { depth } | Interleaver::Even { max_depth: depth } => usize::from(depth).max(1),
        };
        let format = BurstFormat { code: Code::Uncoded, ..(*shortest.format).clone() };
        // The interleaver spreads the header out by its depth.
        let coded_bytes = (HEADER_BYTES * max_interleaver_depth).min(longest.coded_bytes as usize);
        let detection_spec = BurstSpec {
            data_symbols: (8 * coded_bytes).div_ceil(format.constellation.bits()) as u32,
            coded_bytes: coded_bytes as u32,
            format: Arc::new(format),
            waveform: Waveform::SingleCarrier(SingleCarrier {
                window: SearchWindow { early_symbols: 1, late_symbols: shortest.symbols() as u32 },
                is_ranging: false,
                peak_rank: None,
                may_collide: false,
                ..waveform
            }),
            ..shortest.clone()
        };
        Some(Self { detection_spec, grants, minislot_counts: channel.ucd().minislot_counts(), max_interleaver_depth })
    }

    pub fn shortest_burst(&self) -> &BurstSpec {
        &self.grants[0].burst
    }

    pub fn longest_burst(&self) -> &BurstSpec {
        &self.grants[self.grants.len() - 1].burst
    }

    pub fn preamble_symbols(&self) -> usize {
        self.detection_spec.format.preamble.len()
    }

    pub fn is_ranging(&self) -> bool {
        self.shortest_burst().is_ranging()
    }

    /// The detection job, changed so that it trains the equalizer and stores the taps under `sender_id`.
    pub fn training_spec(&self, sender_id: u16) -> BurstSpec {
        let mut spec = BurstSpec { sender_id: Some(sender_id), ..self.detection_spec.clone() };
        if let Waveform::SingleCarrier(waveform) = &mut spec.waveform {
            waveform.is_ranging = true;
        }
        spec
    }

    /// If the other profile's preamble can be mistaken for this one's, narrows the detection window to the other's shortest
    /// burst. A window gives only its best match, so such a burst could otherwise hide one of this profile.
    pub fn narrow_window_if_confusable(&mut self, other: &Self) {
        let other = other.shortest_burst();
        let preamble = &self.detection_spec.format.preamble;
        let ending = &preamble[preamble.len().saturating_sub(CONFUSABLE_SYMBOLS)..];
        if !ending.is_empty()
            && other.format.preamble.windows(ending.len()).any(|part| part == ending)
            && let Waveform::SingleCarrier(waveform) = &mut self.detection_spec.waveform
        {
            waveform.window.late_symbols = waveform.window.late_symbols.min(other.symbols() as u32);
        }
    }

    /// Whether a search for this profile finds every burst that a search for `other` would.
    pub fn covers(&self, other: &Self) -> bool {
        // A format holds as much of the scrambler's sequence as its longest burst needs, so only the starts are compared.
        let comparable_format = |profile: &Self| {
            let format = &profile.shortest_burst().format;
            let scrambler = format.scrambler.iter().copied().take(COMPARED_SCRAMBLER_BYTES).collect();
            BurstFormat { scrambler, ..(**format).clone() }
        };
        let has_length = |coded_bytes| self.grants.iter().any(|grant| grant.burst.coded_bytes == coded_bytes);
        comparable_format(self) == comparable_format(other)
            && self.shortest_burst().max_frequency_error_hz >= other.shortest_burst().max_frequency_error_hz
            && other.grants.iter().all(|grant| has_length(grant.burst.coded_bytes))
    }

    /// The length of the first frame, if a detection job's bytes hold a valid MAC header at some depth of interleaving.
    pub fn frame_bytes(&self, demodulated: &[u8]) -> Option<usize> {
        (1..=self.max_interleaver_depth).find_map(|depth| {
            let first_row = Vec::from_iter(demodulated.iter().copied().step_by(depth));
            Header::parse(&first_row).map(|header| header.frame_bytes)
        })
    }

    /// The lengths to try for a burst whose first frame has `frame_bytes`, as indices into `grants`, the likeliest first.
    pub fn candidate_grants(&self, frame_bytes: Option<usize>, max_burst_symbols: f64) -> Vec<usize> {
        let fitting = self.grants.partition_point(|grant| grant.burst.symbols() as f64 <= max_burst_symbols);
        let first_holding = |bytes| self.grants.partition_point(|grant| grant.burst.code_layout().data_bytes < bytes);
        let layout = self.shortest_burst().code_layout();
        // The information bytes in one block of the interleaver.
        let block_bytes = (layout.whole_bytes - layout.parity_bytes).max(1) * self.max_interleaver_depth;

        let mut candidates = Vec::new();
        if let Some(frame_bytes) = frame_bytes {
            // A grant may be longer than its frame needs. That changes the frame's coding only until its last block is full.
            let shortest = first_holding(frame_bytes);
            let longest = first_holding(frame_bytes.next_multiple_of(block_bytes));
            candidates.extend(shortest..fitting.min(longest + 1));
            if self.max_interleaver_depth > 1 && fitting > longest + 1 {
                candidates.push(fitting - 1);
            }
        } else {
            // One full block gives the header of any longer burst.
            let one_block = first_holding(block_bytes);
            if one_block < fitting {
                candidates.push(one_block);
            }
            candidates.extend((0..fitting).take(LENGTHS_TRIED_AT_EACH_END));
            candidates.extend((0..fitting).rev().take(LENGTHS_TRIED_AT_EACH_END));
        }
        candidates
    }
}
