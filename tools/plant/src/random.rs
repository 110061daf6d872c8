//! The seeded generator behind every random draw.

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;
