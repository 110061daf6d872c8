//! The settings that say what a scenario's channels carry.

/// What every channel carries. DVB-RCC channels use only `modems` and `packet_bytes`, and lines only `packet_bytes`.
#[derive(Clone, Debug, PartialEq)]
pub struct TrafficPattern {
    /// The number of ranged modems on each channel.
    pub modems: usize,
    /// Whether each of them first sends one station maintenance burst, from which a receiver can learn its path.
    pub starts_with_ranging: bool,
    /// The steps that are repeated to the end. One that no longer fits is passed over.
    pub steps: Vec<Step>,
    /// Steps that go ahead of the next of `steps` once they are due. Of two that are due, the one listed first goes first.
    pub periodic: Vec<Periodic>,
    /// Ethernet frame lengths to draw from, CRC included.
    pub packet_bytes: Vec<usize>,
    pub bonded: Option<BondedTraffic>,
}

/// Makes some modems DOCSIS 3.0 ones. Their requests give a queue's depth, and each of their data grants holds a segment,
/// whatever step it was sized for. The segment of a [`Step::EmptyGrant`] is lost.
#[derive(Clone, Debug, PartialEq)]
pub struct BondedTraffic {
    /// There are as many flows as channels, so this is also how many of each channel's modems are bonded.
    pub channels_per_flow: usize,
    /// Whether the plan has a REG-RSP-MP for each flow. Its SIDs then differ from channel to channel, in two clusters.
    pub has_registration: bool,
    pub encrypted_fraction: f64,
    /// The chance that a flow has no further frame for a segment, and pads it.
    pub idle_probability: f64,
    /// A grant may be filled before another channel's that starts up to this much earlier.
    pub max_disorder_s: f64,
}

/// Steps that are scheduled by time. A grant in progress delays one, but the delays do not add up.
#[derive(Clone, Debug, PartialEq)]
pub struct Periodic {
    /// One of these is taken in each period, in turn. Each channel starts one place further down the list than the one
    /// before.
    pub steps: Vec<Step>,
    pub period_s: f64,
    /// The offset from one channel to the next, modulo the period. The first channel's step is due when its schedule
    /// starts.
    pub stagger_s: f64,
}

/// One item of a DOCSIS channel's schedule: an interval of a MAP or a few, and what is sent in them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A data grant with one packet.
    Packet,
    /// A packet with a request in its extended header.
    Piggyback,
    /// A packet under Baseline Privacy, whose CRC a receiver cannot check.
    Encrypted,
    /// Packets with a request among them, up to so many bytes or as many as one grant holds.
    Concatenation(usize),
    /// A concatenation of two packets, over three grants.
    Fragments { encrypted: bool },
    /// A grant that goes unused.
    EmptyGrant,
    /// A request region in which some opportunities are used, some are not, and two modems collide in one.
    Requests,
    /// A request region with the opportunities of `Requests` in a random order, and then as many unused ones.
    SparseRequests,
    /// A request region in which so many modems collide in every opportunity.
    Collisions(u8),
    /// A request/data region with a packet in one of its two opportunities.
    RequestData,
    /// An initial maintenance region in which a new modem ranges.
    Join,
    /// An initial maintenance region in which so many new modems range, or as many as fit. None overlaps another, and
    /// about one in three follows the one before with no gap.
    JoinTogether(u8),
    /// An initial maintenance region that goes unused.
    EmptyInitialMaintenance,
    /// A ranging request from a modem that has a SID.
    StationMaintenance,
    /// Minislots given to nobody.
    Idle(u16),
    /// Minislots that no MAP covers.
    Unmapped(u16),
}
