//! The file format is the same for later versions, and for processes of another word size.

mod dump;
mod fixtures;
mod objects;
mod sharing;

use taketurns_testing as support;
