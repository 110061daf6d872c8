//! A shader's text, by line.

use std::fmt;
use std::num::NonZeroU16;

/// A line's number, counted from 1. It has only 16 bits because the race detector keeps four for each word.
pub type LineNumber = NonZeroU16;

/// A line of the source that [`Program::new`](crate::Program::new) was given.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SourceLine {
    /// The line's number, counted from 1.
    pub number: u32,
    /// The line's text, without its indentation.
    pub text: String,
}

impl fmt::Display for SourceLine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}: {}", self.number, self.text)
    }
}

#[derive(Debug)]
pub struct ShaderSource {
    text: String,
    line_starts: Vec<usize>,
}

impl ShaderSource {
    /// Returns `None` if there are more lines than a [`LineNumber`] can count.
    pub fn new(text: &str) -> Option<Self> {
        let mut line_starts = vec![0];
        line_starts.extend(text.match_indices('\n').map(|(at, _)| at + 1));
        if line_starts.len() > usize::from(u16::MAX) {
            return None;
        }
        Some(Self { text: text.to_owned(), line_starts })
    }

    /// The line on which a span starts, if naga recorded one.
    pub fn line_of(&self, span: naga::Span) -> Option<LineNumber> {
        let start = span.to_range()?.start;
        LineNumber::new(self.line_starts.partition_point(|&at| at <= start) as u16)
    }

    pub fn quote(&self, number: LineNumber) -> SourceLine {
        let rest = &self.text[self.line_starts[usize::from(number.get()) - 1]..];
        SourceLine { number: number.get().into(), text: rest.lines().next().unwrap_or_default().trim().to_owned() }
    }
}
