use taketurns_core::Shareable;

#[derive(Shareable)]
struct NoRepr(u8, u32);

#[derive(Shareable)]
#[repr(u8)]
enum State {
    Idle,
    Busy,
}

#[derive(Shareable)]
#[repr(C)]
struct Borrows<'a>(&'a u32);

#[derive(Shareable)]
#[shareable(krate = elsewhere)]
#[repr(C)]
struct Misspelt(u32);

#[derive(Shareable)]
#[repr(C)]
union Uneven {
    whole: u64,
    half: u32,
}

#[derive(Shareable, Clone, Copy)]
#[repr(C)]
struct Padded(u8, u32);

#[derive(Shareable)]
#[repr(C)]
union ShowsPadding {
    bytes: [u8; 8],
    padded: Padded,
}

#[derive(Shareable)]
#[repr(C)]
struct Dropping(u32);

impl Drop for Dropping {
    fn drop(&mut self) {}
}

fn main() {}
