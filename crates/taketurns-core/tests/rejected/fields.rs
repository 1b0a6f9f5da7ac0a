use taketurns_core::Shareable;

struct Foreign(u32);

type Length = usize;

#[derive(Shareable)]
#[repr(C)]
struct Job {
    id: u64,
    length: usize,
    done: [bool; 4],
    name: String,
    next: Box<u32>,
    label: &'static str,
    run: fn(),
    pair: (u8, u32),
    owner: Option<u32>,
    foreign: Foreign,
    aliased: Length,
}

#[derive(Shareable)]
#[repr(C)]
struct Queue<T: Send + Sync>(Vec<T>);

fn main() {}
