//! The files that reports are written to.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use headwater_engine::ReportBatch;

use super::args::DecodeArgs;
use super::jsonl::{self, JsonOptions};
use super::pcapng::PcapngEncoder;
use crate::cli::{is_standard_stream, usage_error};
use crate::output_file::OutputFile;

/// Output is written in pieces of this size: large enough that system calls cost little, and small enough to stay in
/// the cache.
const WRITE_BYTES: usize = 256 << 10;

/// The outputs of `--jsonl`, `--pcap` and `--report`, open and still unchanged.
pub(super) struct Outputs {
    jsonl: Option<OutputFile>,
    pcap: Option<OutputFile>,
    pub html: Option<OutputFile>,
    /// Whether one of them is standard output, or the file to which that is redirected.
    pub takes_stdout: bool,
}

impl Outputs {
    pub fn open(args: &DecodeArgs) -> Result<Self> {
        let inputs = args.input_files();
        let open = |path: &Option<PathBuf>| path.as_deref().map(|path| OutputFile::open(path, &inputs)).transpose();
        let (jsonl, pcap, html) = (open(&args.jsonl)?, open(&args.pcap)?, open(&args.report)?);
        for pair in [(&jsonl, &pcap), (&jsonl, &html), (&pcap, &html)] {
            if let (Some(first), Some(second)) = pair
                && first.is_same_file(second)
            {
                let (first, second) = (first.name(), second.name());
                return Err(usage_error(&format!("{first} and {second} are one file; the outputs must be different")));
            }
        }
        let stdout = OutputFile::open(Path::new("-"), &inputs)?;
        let takes_stdout = args.outputs().any(|path| is_standard_stream(path) || path == "/dev/stdout")
            || [&jsonl, &pcap, &html].into_iter().flatten().any(|file| file.is_same_file(&stdout));
        Ok(Self { jsonl, pcap, html, takes_stdout })
    }

    /// Closes those that hold an earlier run's results, for a run that has none.
    pub fn keep_old_files(&mut self) {
        for output in [&mut self.jsonl, &mut self.pcap, &mut self.html] {
            if let Some(file) = output.take_if(|file| file.is_old_file()) {
                tracing::warn!("{}: no samples came, so it is left as it was", file.name());
            }
        }
    }
}

/// The outputs of `--jsonl` and `--pcap`, each with what is not yet written to it.
pub(super) struct ReportFiles {
    jsonl: Option<(OutputFile, Vec<u8>)>,
    pcap: Option<(OutputFile, PcapngEncoder)>,
    options: JsonOptions,
}

impl ReportFiles {
    /// Takes those two from `outputs`. `start_time` is what the pcap file gives as the time of sample 0.
    pub fn new(args: &DecodeArgs, outputs: &mut Outputs, sample_rate_hz: f64, start_time: Duration) -> Result<Self> {
        let options =
            JsonOptions { sample_rate_hz, calibration: args.port.calibration(), has_failed_bytes: args.failed_bytes };
        let jsonl = outputs.jsonl.take().map(|file| (file, Vec::new()));
        let pcap = outputs.pcap.take().zip(Some(PcapngEncoder::new(start_time)?));
        Ok(Self { jsonl, pcap, options })
    }

    pub fn write(&mut self, batch: &ReportBatch) -> Result<()> {
        if let Some((file, lines)) = &mut self.jsonl {
            for report in &batch.reports {
                jsonl::append_report(lines, batch, report, &self.options);
                drain(lines, file, WRITE_BYTES)?;
            }
        }
        if let Some((file, encoder)) = &mut self.pcap {
            encoder.append(batch, self.options.sample_rate_hz).with_context(|| file.name().to_owned())?;
            drain(encoder.buffer(), file, WRITE_BYTES)?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.drain_both(1)
    }

    /// Flushes, and empties a file for which this run had nothing.
    pub fn finish(mut self) -> Result<()> {
        self.drain_both(0)
    }

    fn drain_both(&mut self, min_bytes: usize) -> Result<()> {
        if let Some((file, lines)) = &mut self.jsonl {
            drain(lines, file, min_bytes)?;
        }
        if let Some((file, encoder)) = &mut self.pcap {
            drain(encoder.buffer(), file, min_bytes)?;
        }
        Ok(())
    }
}

/// Writes `buffer` out and empties it, if it holds at least `min_bytes`.
fn drain(buffer: &mut Vec<u8>, file: &mut OutputFile, min_bytes: usize) -> Result<()> {
    if buffer.len() >= min_bytes {
        file.write(buffer)?;
        buffer.clear();
    }
    Ok(())
}
