//! All the working memory with which one thread receives a band's bursts.

use crate::fft;
use crate::lanes::Planar;
use crate::ring::Ring;
use crate::scratch::BurstScratch;
use crate::search::SearchScratch;
use crate::separate::Oversampled;
use crate::spread::SpreadScratch;

pub struct ThreadScratch {
    pub burst: BurstScratch,
    pub search: SearchScratch,
    pub spread: SpreadScratch,
    /// For separating a collision.
    pub oversampled: Oversampled,
    /// For fitting tones to a burst's carriers.
    pub tone_residual: Planar,
    /// A burst's samples without those tones. It is made when it is first needed.
    pub without_tones: Option<Ring>,
    /// For the ingress survey's periodograms. Sharing the channelizer's would slow that down.
    pub survey_fft: fft::Workspace,
}

impl Default for ThreadScratch {
    fn default() -> Self {
        Self {
            burst: BurstScratch::default(),
            search: SearchScratch::default(),
            spread: SpreadScratch::default(),
            oversampled: Oversampled::default(),
            tone_residual: Planar::default(),
            without_tones: None,
            survey_fft: fft::Workspace::new(),
        }
    }
}
