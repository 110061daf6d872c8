//! Saves a capture as a SigMF recording and a plan.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use headwater_client::Capture;
use headwater_iq::{Datatype, SourceInfo, write_sigmf_meta};
use headwater_plans::PlanWriter;

pub(super) struct CaptureFiles {
    pub meta: PathBuf,
    data: PathBuf,
    pub plan: PathBuf,
}

impl CaptureFiles {
    /// Fails if the files could not be made. A trigger may take hours, so this is checked first.
    pub fn new(stem: &Path) -> Result<Self> {
        let paths = ["sigmf-meta", "sigmf-data", "plan.pcap"].map(|extension| stem.with_added_extension(extension));
        for path in &paths {
            ensure!(!path.exists(), "{}: it exists already; give --out another name", path.display());
        }
        let [meta, data, plan] = paths;
        create(&meta, |_| std::fs::remove_file(&meta))?;
        Ok(Self { meta, data, plan })
    }

    /// There is no plan file if the capture has no plan.
    pub fn write(&self, Capture { signal, samples, .. }: &Capture, description: &str) -> Result<()> {
        let datatype = signal.datatype.parse::<Datatype>().ok();
        let info = SourceInfo {
            name: String::new(),
            sample_rate_hz: signal.sample_rate_hz,
            frequency_hz: signal.frequency_hz,
            format: datatype.and_then(Datatype::native_format).context("the receiver's data type is unknown")?,
            lines: 1,
            timestamp: signal.start.unwrap_or_default().timestamp,
            timestamp_fraction: signal.timestamp_fraction,
            end_sample: None,
        };
        create(&self.data, |mut file| file.write_all(samples))?;
        create(&self.meta, |file| write_sigmf_meta(file, &info, description))?;
        if signal.plan_frames.is_empty() {
            return Ok(());
        }
        create(&self.plan, |file| {
            let mut plan = PlanWriter::new(io::BufWriter::new(file))?;
            for frame in &signal.plan_frames {
                plan.write(frame)?;
            }
            plan.finish()
        })
    }
}

/// Makes a file that does not exist yet, and fills it.
fn create(path: &Path, fill: impl FnOnce(File) -> io::Result<()>) -> Result<()> {
    File::create_new(path).and_then(fill).with_context(|| path.display().to_string())
}
