//! One burst profile, as it is looked for: a probe that finds its preamble, and the lengths that it may have.

use std::sync::Arc;

use headwater_phy::{BurstFormat, BurstSpec, Code, Interleaver, SearchWindow, SingleCarrier, Waveform};
use headwater_standards::Opportunity;
use headwater_standards::docsis::frame::Header;
use headwater_standards::docsis::{BurstDescriptor, Iuc, Profile};

/// A probe reads enough for a MAC header with the usual extended headers.
const HEADER_ROOM_BYTES: usize = 16;
/// With no header to go by, this many of the longest lengths that fit are tried, and as many of the shortest.
const BLIND_GUESSES: usize = 6;
/// Preambles that share this many last symbols are taken for alike.
const ENDING_SYMBOLS: usize = 16;

pub(super) struct Form {
    /// Finds the best match within a window no longer than the shortest burst, and reads its first bytes uncorrected.
    pub probe: BurstSpec,
    /// One for each length, from the shortest.
    pub grants: Vec<Opportunity>,
    pub minislot_counts: u32,
    /// The most rows that the interleaver has in a block.
    depth: usize,
}

impl Form {
    /// `None` for a spread burst, which has no preamble in time.
    pub fn new(profile: &Profile, burst: &BurstDescriptor) -> Option<Self> {
        let mut grants = Vec::from_iter((1..=255).filter_map(|minislots| profile.grant(burst.iuc, minislots)));
        grants.dedup_by_key(|grant| grant.burst.coded_bytes);
        let Waveform::SingleCarrier(mut single) = grants.first()?.burst.waveform else { return None };
        single.window.late_symbols = single.window.early_symbols;
        // The recorder's tuning may be as far off as the modem's.
        let recorder_hz = 50e-6 * profile.ucd().frequency_hz as f32;
        for grant in &mut grants {
            grant.burst.waveform = Waveform::SingleCarrier(single);
            grant.burst.max_frequency_error_hz += recorder_hz;
        }
        let shortest = &grants.first()?.burst;
        let longest = &grants.last()?.burst;
        let depth = match shortest.code_layout().interleaver {
            Interleaver::Off => 1,
            Interleaver::Fixed { depth } | Interleaver::Even { max_depth: depth } => usize::from(depth).max(1),
        };
        let format = BurstFormat { code: Code::Uncoded, ..(*shortest.format).clone() };
        let coded_bytes = (HEADER_ROOM_BYTES * depth).min(longest.coded_bytes as usize);
        let probe = BurstSpec {
            data_symbols: (8 * coded_bytes).div_ceil(format.constellation.bits()) as u32,
            coded_bytes: coded_bytes as u32,
            format: Arc::new(format),
            waveform: Waveform::SingleCarrier(SingleCarrier {
                window: SearchWindow { early_symbols: 1, late_symbols: shortest.symbols() as u32 },
                is_ranging: false,
                ..single
            }),
            ..shortest.clone()
        };
        Some(Self { probe, grants, minislot_counts: profile.ucd().minislot_counts(), depth })
    }

    pub fn is_ranging(&self) -> bool {
        self.grants[0].burst.is_ranging()
    }

    /// The probe, made to train the equalizer and leave the taps under `sender_id`.
    pub fn training_probe(&self, sender_id: u16) -> BurstSpec {
        let mut probe = BurstSpec { sender_id: Some(sender_id), ..self.probe.clone() };
        if let Waveform::SingleCarrier(single) = &mut probe.waveform {
            single.is_ranging = true;
        }
        probe
    }

    /// Narrows the probe if `other`'s bursts could pass for ours, so that none hides one of ours in the same window.
    pub fn tell_from(&mut self, other: &BurstSpec) {
        let preamble = &self.probe.format.preamble;
        let ending = &preamble[preamble.len().saturating_sub(ENDING_SYMBOLS)..];
        if !ending.is_empty()
            && other.format.preamble.windows(ending.len()).any(|part| part == ending)
            && let Waveform::SingleCarrier(single) = &mut self.probe.waveform
        {
            single.window.late_symbols = single.window.late_symbols.min(other.symbols() as u32);
        }
    }

    /// Whether this finds every burst that `other` would.
    pub fn covers(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.grants[0].burst, &other.grants[0].burst);
        let plain = |job: &BurstSpec| {
            let scrambler = job.format.scrambler.iter().copied().take(6).collect();
            BurstFormat { scrambler, ..(*job.format).clone() }
        };
        let has = |bytes| self.grants.iter().any(|grant| grant.burst.coded_bytes == bytes);
        plain(ours) == plain(theirs)
            && ours.max_frequency_error_hz >= theirs.max_frequency_error_hz
            && other.grants.iter().all(|grant| has(grant.burst.coded_bytes))
    }

    /// Profiles are tried in this order, so that of two that are alike the likelier IUC is reported.
    pub fn rank(burst: &BurstDescriptor) -> (bool, Iuc) {
        (matches!(burst.iuc, Iuc::REQUEST_DATA | Iuc::INITIAL_MAINTENANCE), burst.iuc)
    }

    /// The length of the frame that a probe's bytes begin, if its header is good at some depth of interleaving.
    pub fn frame_bytes(&self, probed: &[u8]) -> Option<usize> {
        (1..=self.depth).find_map(|depth| {
            let row = Vec::from_iter(probed.iter().copied().step_by(depth));
            Header::parse(&row).map(|header| header.frame_bytes)
        })
    }

    /// Indices into `grants`, from the likeliest, for a burst of at most `room_symbols`.
    pub fn guesses(&self, frame_bytes: Option<usize>, room_symbols: f64) -> Vec<usize> {
        let fitting = self.grants.partition_point(|grant| grant.burst.symbols() as f64 <= room_symbols);
        let layout = self.grants[0].burst.code_layout();
        let holding = |bytes| self.grants.partition_point(|grant| grant.burst.code_layout().data_bytes < bytes);
        let block_bytes = (layout.whole_bytes - layout.parity_bytes).max(1) * self.depth;
        let Some(frame_bytes) = frame_bytes else {
            // One whole block gives the header of any longer burst.
            let block = Some(holding(block_bytes)).filter(|&block| block < fitting);
            let (shortest, longest) = (0..fitting.min(BLIND_GUESSES), (0..fitting).rev().take(BLIND_GUESSES));
            return block.into_iter().chain(shortest).chain(longest).collect();
        };
        // A grant may be longer than its frame needs. That matters only until the frame's last block is whole.
        let (least, most) = (holding(frame_bytes), holding(frame_bytes.next_multiple_of(block_bytes)));
        let mut guesses = Vec::from_iter(least..fitting.min(most + 1));
        if self.depth > 1 && fitting > most + 1 {
            guesses.push(fitting - 1);
        }
        guesses
    }
}
