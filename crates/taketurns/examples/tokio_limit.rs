//! Three tokio programs, of a hundred tasks each, that together run at most four downloads at once.

#![forbid(unsafe_code)]

use std::error::Error;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

use taketurns::{Region, Semaphore, Shareable};
use tokio::task::JoinSet;

const LIMIT: u32 = 4;
const PROGRAMS: u32 = 3;
const TASKS: u32 = 100;

/// Only to show that the limit holds.
#[derive(Shareable, Default)]
#[repr(C)]
struct Meter {
    running: AtomicU32,
    peak: AtomicU32,
    done: AtomicU32,
}

async fn download(downloads: Semaphore, meter: Region<Meter>) -> taketurns::Result<()> {
    let _permit = downloads.acquire_async().await?;
    meter
        .peak
        .fetch_max(meter.running.fetch_add(1, SeqCst) + 1, SeqCst);
    tokio::time::sleep(Duration::from_millis(2)).await;
    meter.running.fetch_sub(1, SeqCst);
    meter.done.fetch_add(1, SeqCst);
    Ok(())
}

async fn program(name: String, meter: Region<Meter>) -> Result<(), Box<dyn Error>> {
    let downloads = Semaphore::open(name, LIMIT)?;
    let tasks: JoinSet<_> = (0..TASKS)
        .map(|_| download(downloads.clone(), meter.clone()))
        .collect();
    Ok(tasks
        .join_all()
        .await
        .into_iter()
        .collect::<Result<(), _>>()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let (Ok(name), Ok(meter)) = (std::env::var("DOWNLOADS"), std::env::var("METER")) {
        let runtime = tokio::runtime::Runtime::new()?;
        return runtime.block_on(program(name, Region::open_existing(meter)?));
    }
    let name = format!("downloads-example-{}", std::process::id());
    let meter = Region::anonymous(Meter::default())?;
    let mut command = Command::new(std::env::current_exe()?);
    meter.share_with(command.env("DOWNLOADS", &name), "METER")?;

    let programs = (0..PROGRAMS)
        .map(|_| command.spawn())
        .collect::<Result<Vec<_>, _>>()?;
    for mut program in programs {
        assert!(program.wait()?.success());
    }
    let (done, peak) = (meter.done.load(SeqCst), meter.peak.load(SeqCst));
    assert!(done == PROGRAMS * TASKS && peak <= LIMIT);
    println!("{done} downloads in {PROGRAMS} programs, at most {peak} at once");
    Ok(taketurns::remove(name)?)
}
