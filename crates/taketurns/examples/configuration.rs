//! A configuration that many processes read while one rewrites it.
//!
//! Every edition shares out 1,000 requests among the back ends. A reader that saw parts of two
//! editions would find another total.

#![forbid(unsafe_code)]

use std::error::Error;
use std::process::Command;
use std::time::Duration;

use taketurns::{Shareable, SharedCell};

const EDITIONS: u32 = 200;
const READERS: usize = 4;
const TOTAL: u32 = 1000;

#[derive(Shareable, Clone, Copy)]
#[repr(C)]
struct Configuration {
    edition: u32,
    shares: [u32; 50],
}

fn read(name: &str) -> Result<(), Box<dyn Error>> {
    let configuration = SharedCell::<Configuration>::open_existing(name)?;
    let mut reads = 0;
    loop {
        let Configuration { edition, shares } = configuration.read()?;
        assert_eq!(shares.iter().sum::<u32>(), TOTAL);
        reads += 1;
        if edition == EDITIONS {
            println!("reader {}: {reads} reads, all whole", std::process::id());
            return Ok(());
        }
        std::thread::sleep(Duration::from_micros(100));
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Ok(name) = std::env::var("CONFIGURATION") {
        return read(&name);
    }
    let name = format!("configuration-example-{}", std::process::id());
    let first = Configuration {
        edition: 0,
        shares: [TOTAL / 50; 50],
    };
    let configuration = SharedCell::open(&name, first)?;

    let mut reader = Command::new(std::env::current_exe()?);
    reader.env("CONFIGURATION", &name);
    let readers = (0..READERS)
        .map(|_| reader.spawn())
        .collect::<Result<Vec<_>, _>>()?;

    for edition in 1..=EDITIONS {
        // Were this process killed in here, readers would go on with the last edition.
        configuration.update(|next| {
            let drained = std::mem::take(&mut next.shares[edition as usize % 50]);
            next.shares[edition as usize * 7 % 50] += drained;
            next.edition = edition;
        })?;
        std::thread::sleep(Duration::from_millis(1));
    }

    for mut reader in readers {
        assert!(reader.wait()?.success());
    }
    drop(configuration);
    Ok(taketurns::remove(name)?)
}
