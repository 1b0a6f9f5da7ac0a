//! Opening the file of an event, a barrier or a queue.

use std::sync::Arc;

use crate::engine::Engine;
use crate::error::{Error, ErrorKind, Result};
use crate::format::objects::ObjectState;
use crate::gate::{Gate, Options};
use crate::host::{Host, PLAIN_GATE, Shape};

/// Maps the object, after `build` has made it from zeros if need be, and joins the file's gate.
/// Every opener runs `prepare` in between, and may be refused by it.
///
/// The data is built before the gate gets a capacity. So a gate that has one and no data is in use
/// as a lock or a semaphore, and is refused.
pub(super) fn open<T: ObjectState>(
    options: &Options,
    host: Arc<Host>,
    shape: &Shape,
    build: impl FnOnce(&T),
    prepare: impl FnOnce(&Arc<Host>) -> Result<()>,
) -> Result<Gate> {
    let engine = Engine::of_file(Arc::clone(&host));
    host.check()?;
    // Read first, since another opener may build the object and join the gate at any moment.
    let is_started = engine.capacity() != 0;
    if host.find_data(shape)?.is_none() {
        if is_started {
            return Err(host.wrong_kind(PLAIN_GATE, &shape.to_string()));
        }
        if !options.creates() {
            let text = "its creation has not finished; create it, or try again";
            return Err(Error::new(ErrorKind::NotFound, host.name(), text));
        }
        host.build_data(shape, |_| build(host.object()))?;
    }
    prepare(&host)?;
    options.start(engine)
}
