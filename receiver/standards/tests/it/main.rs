mod bonding;
mod framing;
mod messages;
mod other_bursts;
mod scheduling;
mod support;
