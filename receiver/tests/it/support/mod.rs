//! What the tests share: backends, signals, and ways to put the one through the other.

mod backends;
mod case;
mod comparison;
mod scenarios;

pub use backends::*;
pub use case::*;
pub use comparison::*;
pub use scenarios::*;
