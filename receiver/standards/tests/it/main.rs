mod framing;
mod messages;
mod scheduling;
mod support;
