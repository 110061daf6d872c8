//! The files that reports are written to.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use headwater_engine::ReportBatch;

use super::jsonl;
use super::pcapng::Pcapng;

/// Large enough that calls to the system cost little, and small enough to stay in the cache.
const WRITE_BYTES: usize = 256 << 10;

pub(super) struct Sink {
    name: String,
    writer: Box<dyn Write>,
}

impl Sink {
    pub fn create(path: &Path) -> Result<Self> {
        if path == "-" {
            return Ok(Self { name: "standard output".to_owned(), writer: Box::new(io::stdout()) });
        }
        let name = path.display().to_string();
        Ok(Self { writer: Box::new(File::create(path).with_context(|| name.clone())?), name })
    }

    /// Writes and empties `buffer`, if it holds at least so many bytes.
    pub fn take(&mut self, buffer: &mut Vec<u8>, least_bytes: usize) -> Result<()> {
        if buffer.len() >= least_bytes {
            self.writer.write_all(buffer).and_then(|()| self.writer.flush()).with_context(|| self.name.clone())?;
            buffer.clear();
        }
        Ok(())
    }
}

pub(super) struct Outputs {
    jsonl: Option<(Sink, Vec<u8>)>,
    pcap: Option<(Sink, Pcapng)>,
    sample_rate_hz: f64,
}

impl Outputs {
    pub fn create(jsonl: Option<&Path>, pcap: Option<&Path>, sample_rate_hz: f64) -> Result<Self> {
        let jsonl = jsonl.map(Sink::create).transpose()?.map(|sink| (sink, Vec::new()));
        let pcap = pcap.map(|path| anyhow::Ok((Sink::create(path)?, Pcapng::new()?))).transpose()?;
        Ok(Self { jsonl, pcap, sample_rate_hz })
    }

    pub fn write(&mut self, batch: &ReportBatch) -> Result<()> {
        if let Some((sink, lines)) = &mut self.jsonl {
            for report in &batch.reports {
                jsonl::append(lines, batch, report, self.sample_rate_hz);
                sink.take(lines, WRITE_BYTES)?;
            }
        }
        if let Some((sink, pcapng)) = &mut self.pcap {
            pcapng.append(batch, self.sample_rate_hz).with_context(|| sink.name.clone())?;
            sink.take(pcapng.bytes(), WRITE_BYTES)?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        self.jsonl.iter_mut().try_for_each(|(sink, lines)| sink.take(lines, 1))?;
        self.pcap.iter_mut().try_for_each(|(sink, pcapng)| sink.take(pcapng.bytes(), 1))
    }
}
