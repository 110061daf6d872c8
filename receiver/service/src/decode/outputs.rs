//! The files that reports are written to.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use headwater_engine::ReportBatch;

use super::args::DecodeArgs;
use super::jsonl::{self, JsonOptions};
use super::pcapng::PcapngEncoder;
use crate::cli::is_standard_stream;

/// Output is written in pieces of this size: large enough that system calls cost little, and small enough to stay in
/// the cache.
const WRITE_BYTES: usize = 256 << 10;

/// A file or standard output, with a name for its errors.
pub(super) struct Sink {
    name: String,
    writer: Box<dyn Write>,
}

impl Sink {
    pub fn create(path: &Path) -> Result<Self> {
        if is_standard_stream(path) {
            return Ok(Self { name: "standard output".to_owned(), writer: Box::new(io::stdout()) });
        }
        let name = path.display().to_string();
        let file = File::create(path).with_context(|| name.clone())?;
        Ok(Self { name, writer: Box::new(file) })
    }

    /// Writes `buffer` out, and empties it.
    pub fn drain(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        if !buffer.is_empty() {
            self.writer.write_all(buffer).and_then(|()| self.writer.flush()).with_context(|| self.name.clone())?;
            buffer.clear();
        }
        Ok(())
    }

    fn drain_if_full(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        if buffer.len() >= WRITE_BYTES { self.drain(buffer) } else { Ok(()) }
    }
}

/// The outputs of `--jsonl` and `--pcap`, each with what is not yet written to it.
pub(super) struct ReportFiles {
    jsonl: Option<(Sink, Vec<u8>)>,
    pcap: Option<(Sink, PcapngEncoder)>,
    options: JsonOptions,
}

impl ReportFiles {
    pub fn create(args: &DecodeArgs, sample_rate_hz: f64) -> Result<Self> {
        let options =
            JsonOptions { sample_rate_hz, calibration: args.port.calibration(), has_failed_bytes: args.failed_bytes };
        let mut files = Self { jsonl: None, pcap: None, options };
        if let Some(path) = &args.jsonl {
            files.jsonl = Some((Sink::create(path)?, Vec::new()));
        }
        if let Some(path) = &args.pcap {
            files.pcap = Some((Sink::create(path)?, PcapngEncoder::new()?));
        }
        Ok(files)
    }

    pub fn write(&mut self, batch: &ReportBatch) -> Result<()> {
        if let Some((sink, lines)) = &mut self.jsonl {
            for report in &batch.reports {
                jsonl::append_report(lines, batch, report, &self.options);
                sink.drain_if_full(lines)?;
            }
        }
        if let Some((sink, encoder)) = &mut self.pcap {
            encoder.append(batch, self.options.sample_rate_hz).with_context(|| sink.name.clone())?;
            sink.drain_if_full(encoder.buffer())?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        if let Some((sink, lines)) = &mut self.jsonl {
            sink.drain(lines)?;
        }
        if let Some((sink, encoder)) = &mut self.pcap {
            sink.drain(encoder.buffer())?;
        }
        Ok(())
    }
}
