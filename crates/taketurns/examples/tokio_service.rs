//! A tokio service whose accept loop takes a turn for each request and moves the guard into the task
//! that serves it. Two processes run the service, and share its limit and its ledger.

#![forbid(unsafe_code)]

use std::error::Error;
use std::process::Command;
use std::time::Duration;

use taketurns::{ArrayVec, Mutex, MutexGuard, Region, Semaphore, Shareable, Turn, embedded};
use tokio::task::JoinSet;

const MEGABYTES: u32 = 64;
const REQUESTS: u32 = 20;

type Receipts = ArrayVec<u32, { 2 * REQUESTS as usize }>;

#[derive(Shareable, Default)]
#[repr(C)]
struct Ledger {
    receipts: Receipts,
    megabytes_served: u32,
}

#[derive(Shareable)]
#[repr(C)]
struct Service {
    memory: embedded::Semaphore,
    ledger: embedded::Mutex<Ledger>,
}

type Failure = Box<dyn Error + Send + Sync>;

/// Unpacks an upload in 16 MB, and then needs only 4 MB to store it.
async fn serve(mut memory: Turn<'static>, ledger: Mutex<Ledger>) -> Result<(), Failure> {
    let scratch = memory.split(12)?;
    tokio::time::sleep(Duration::from_millis(1)).await;
    drop(scratch);
    ledger.lock_async().await?.megabytes_served += 4;
    Ok(())
}

async fn service(region: Region<Service>) -> Result<(), Failure> {
    let memory: Semaphore = region.handle(|service| &service.memory)?;
    let ledger: Mutex<Ledger> = region.handle(|service| &service.ledger)?;
    let mut tasks = JoinSet::new();
    for _ in 0..REQUESTS {
        // Waiting here, before the spawn, is what keeps the loop from accepting too much.
        let turn = memory.acquire_many_async(16).await?.into_owned();
        tasks.spawn(serve(turn, ledger.clone()));

        // This task gets the lock, and of the ledger only the part that it should change.
        let guard = MutexGuard::into_owned(ledger.lock_async().await?);
        let mut receipts = MutexGuard::map(guard, |ledger| &mut ledger.receipts);
        tasks.spawn(async move {
            let number = receipts.len() as u32;
            tokio::task::yield_now().await;
            Ok(receipts.push(number)?)
        });
    }
    tasks.join_all().await.into_iter().collect()
}

fn main() -> Result<(), Failure> {
    if let Some(name) = std::env::var_os("SERVICE") {
        return tokio::runtime::Runtime::new()?.block_on(service(Region::open_existing(name)?));
    }
    let region = Region::anonymous(Service {
        memory: embedded::Semaphore::new(MEGABYTES),
        ledger: embedded::Mutex::default(),
    })?;
    let mut command = Command::new(std::env::current_exe()?);
    region.share_with(&mut command, "SERVICE")?;
    for mut process in [command.spawn()?, command.spawn()?] {
        assert!(process.wait()?.success());
    }

    let ledger = region.handle(|service| &service.ledger)?;
    let ledger = ledger.lock()?;
    assert!(ledger.receipts.iter().copied().eq(0..2 * REQUESTS));
    assert_eq!(ledger.megabytes_served, 2 * REQUESTS * 4);
    println!(
        "{} requests served by 2 processes, each with its own receipt",
        ledger.receipts.len()
    );
    Ok(())
}
