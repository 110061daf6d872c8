//! Reading compressed plans.

use std::io::{self, Read};

use headwater_iq::Warning;
use headwater_plans::PlanReader;

use crate::support::*;

/// The bytes as gzip, zstd and xz, each with a checksum.
fn archives(bytes: &[u8]) -> [Vec<u8>; 3] {
    let mut zstd = zstd::stream::read::Encoder::new(bytes, 1).unwrap();
    zstd.include_checksum(true).unwrap();
    let encoders: [Box<dyn Read + '_>; 3] = [
        Box::new(flate2::read::GzEncoder::new(bytes, flate2::Compression::default())),
        Box::new(zstd),
        Box::new(liblzma::read::XzEncoder::new(bytes, 1)),
    ];
    encoders.map(|mut encoder| {
        let mut archive = Vec::new();
        encoder.read_to_end(&mut archive).unwrap();
        archive
    })
}

#[test]
fn every_kind_of_plan_may_be_compressed() {
    let frames = reference_frames("changes");
    for archive in [docsis_pcap(&frames), docsis_packets(&frames, 0).concat()].iter().flat_map(|bytes| archives(bytes))
    {
        assert_eq!(read_file(&archive), Contents::clean(&frames));
        assert_eq!(read_pipe(&archive), Contents::clean(&frames));
    }
    let path = testdata("dvb-rcc.plan.toml");
    for archive in archives(&std::fs::read(&path).unwrap()) {
        assert_eq!(open_file(&archive).unwrap().planned(), PlanReader::open(&path).unwrap().planned());
        let message = read_file(&archive[..archive.len() - 1]).unwrap_err();
        assert!(message.contains("the compressed data is cut short"), "{message}");
    }
}

#[test]
fn a_cut_archive_is_named_and_used_as_far_as_it_is_whole() {
    let frames = reference_frames("changes");
    for archive in archives(&docsis_pcap(&frames)) {
        for length in 6..archive.len() {
            match drain(&mut PlanReader::from_reader("plan", io::Cursor::new(archive[..length].to_vec()))) {
                Ok(contents) => {
                    assert!(frames.starts_with(&contents.frames));
                    assert_eq!(contents.warnings, [Warning::PlanArchiveCut { records: contents.frames.len() as u64 }]);
                }
                Err(message) => assert!(message.contains("cut short (truncated)"), "{message}"),
            }
        }
        assert_eq!(read_pipe(&archive[..archive.len() - 1]).unwrap().frames, frames);
    }
}

#[test]
fn a_corrupt_archive_is_named() {
    let frames = reference_frames("changes");
    for archive in archives(&docsis_pcap(&frames)) {
        for index in 6..archive.len() {
            let mut corrupt = archive.clone();
            corrupt[index] ^= 0x10;
            match drain(&mut PlanReader::from_reader("plan", io::Cursor::new(corrupt))) {
                // Some bits of an archive mean nothing, and a wrong length looks like a cut.
                Ok(contents) => assert!(
                    contents.frames == frames || matches!(contents.warnings[..], [Warning::PlanArchiveCut { .. }]),
                    "{index}"
                ),
                Err(message) => assert!(message.contains("the compressed data is"), "{index}: {message}"),
            }
        }
    }
}
