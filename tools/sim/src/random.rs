//! The seeded generator behind every random draw.
//!
//! A seed's samples depend on the order of the draws, so reordering two of them changes every simulated file.

use rand::Rng;

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// One of `options`, each as likely as the others. The list must not be empty.
pub(crate) fn choose<T: Copy>(options: &[T], random: &mut Random) -> T {
    options[random.random_range(0..options.len())]
}
