use taketurns_core::NumberDispenser;

static NONE: NumberDispenser<u8, 0> = NumberDispenser::new();
static TOO_MANY: NumberDispenser<u8, 257> = NumberDispenser::new();

fn main() {}
