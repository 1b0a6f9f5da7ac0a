//! An importer publishes its status, with an enum and a string. Another process sleeps until the
//! status changes, and prints it.

#![forbid(unsafe_code)]

use std::error::Error;
use std::process::Command;
use std::time::Duration;

use taketurns::{ArrayString, ArrayVec, Bool, Enum, Optional, Shareable, SharedCell, Variants};

const FILES: [&str; 3] = ["customers.csv", "größen.csv", "orders.csv"];

#[derive(Variants, Default)]
enum Stage {
    #[default]
    Starting,
    Importing,
    Finished,
}

#[derive(Shareable, Clone, Copy, Debug, Default)]
#[repr(C)]
struct Status {
    stage: Enum<Stage>,
    dry_run: Bool,
    file: Optional<ArrayString<32>>,
    rows: ArrayVec<u32, 8>,
}

fn import(status: &SharedCell<Status>) -> Result<(), Box<dyn Error>> {
    for file in FILES {
        status.update(|status| {
            status.stage.set(Stage::Importing);
            status.file.replace(ArrayString::truncated(file));
        })?;
        std::thread::sleep(Duration::from_millis(20)); // The work.
        status.update(|status| status.rows.push(1000))??;
    }
    Ok(status.update(|status| {
        status.stage.set(Stage::Finished);
        status.file.take();
    })?)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let Some(name) = std::env::args_os().nth(1) {
        return import(&SharedCell::open_existing(name)?);
    }
    // The file goes when both processes have closed it.
    let options = taketurns::Options::new().transient(true);
    let name = format!("import-example-{}", std::process::id());
    let status = SharedCell::open_with(&options, &name, |status| *status = Status::default())?;
    let mut watch = status.load_and_watch()?;
    let mut importer = Command::new(std::env::current_exe()?).arg(&name).spawn()?;

    while watch.value().stage != Stage::Finished {
        // A watcher that is slow sees only the latest status, and never half of one.
        let latest = watch.changed_timeout(Duration::from_secs(60))?;
        assert!(
            latest
                .file
                .as_ref()
                .is_none_or(|file| FILES.contains(&file.as_str()))
        );
        println!("{latest:?}");
    }
    assert!(importer.wait()?.success());
    assert_eq!(*watch.value().rows, [1000; 3]);
    Ok(())
}
