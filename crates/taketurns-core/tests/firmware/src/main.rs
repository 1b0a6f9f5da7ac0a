//! Uses every primitive, so that its generic code is compiled and linked for the target. With no
//! allocator and no C library, the link also shows that the crate needs neither.
#![no_std]
#![no_main]

use core::hint::black_box;

use taketurns_core::*;

#[derive(Default, Shareable)]
#[repr(C)]
struct Everything {
    word: Word<i32>,
    watched: Watched<u16>,
    cell: WaitingCell<u64>,
    counter: BoundedCounter<i16>,
    binary: BinarySwitch,
    waiting: WaitingSwitch,
    simple: SimpleDispenser<u32>,
    dispenser: NumberDispenser<u8, 256>,
    simple_se_lock: SimpleSeLock,
    se_lock: SeLock<u8>,
}

static FUNNEL: Funnel<u16, 5> = Funnel::new(2);

fn exercise(all: &Everything) -> Result<(), Error> {
    black_box(Everything::LAYOUT.fingerprint());
    all.word.checked_add(all.word.fetch_min(1))?;
    all.watched.compare_and_swap(0, 1);
    all.cell.compare_and_swap(0, 1);
    all.counter.increment()?;
    black_box(all.binary.set_to_up());
    all.waiting.wait_for_up();
    all.simple.take_a_number().wait(Spin).am_done();
    drop(all.dispenser.take_a_number()?.wait(Spin));
    drop(all.simple_se_lock.try_shared());
    drop(all.se_lock.take_a_number()?.wait_exclusive(Spin));
    drop(FUNNEL.take_a_number()?.wait(Spin));
    FUNNEL.widen()?;
    barrier();
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn _start() -> ! {
    loop {
        let _ = exercise(black_box(&Everything::default()));
    }
}

#[panic_handler]
fn halt(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
