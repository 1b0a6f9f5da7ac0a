//! A name server that does not answer.

use std::ffi::{CStr, c_char, c_int};
use std::time::Duration;

use libc::addrinfo;
use taketurns_etcd::{Gate, Request};

use crate::support::{Cluster, DEADLINE, Flow, Proxy, wait_until};

type LookUp = unsafe extern "C" fn(
    *const c_char,
    *const c_char,
    *const addrinfo,
    *mut *mut addrinfo,
) -> c_int;

/// Takes the place of the C library's in this program, and is silent about one host.
#[unsafe(no_mangle)]
unsafe extern "C" fn getaddrinfo(
    host: *const c_char,
    service: *const c_char,
    hints: *const addrinfo,
    found: *mut *mut addrinfo,
) -> c_int {
    // SAFETY: the standard library, which is the only caller, always passes a C string.
    if unsafe { CStr::from_ptr(host) } == c"silent.invalid" {
        std::thread::sleep(2 * DEADLINE);
        return libc::EAI_AGAIN;
    }
    // SAFETY: the C library's function has this type, and gets the arguments meant for it.
    unsafe {
        let real = libc::dlsym(libc::RTLD_NEXT, c"getaddrinfo".as_ptr());
        std::mem::transmute::<*mut libc::c_void, LookUp>(real)(host, service, hints, found)
    }
}

#[test]
fn a_task_is_told_of_a_loss_while_a_name_is_being_looked_up() {
    let Some(cluster) = Cluster::single() else {
        return;
    };
    let proxy = Proxy::to(&cluster.address(0));
    let name = format!("etcd://{},silent.invalid:1/g", proxy.address());
    let options = Gate::options().lazy(true).ttl(Duration::from_secs(4));
    let turn = options.open(name).unwrap().acquire(Request::exclusive());
    let turn = turn.unwrap();
    let task = std::thread::spawn(move || {
        proxy.set(Flow::Cut);
        futures_executor::block_on(turn.wait_lost_async());
        turn
    });
    wait_until("the task is told", || task.is_finished());
    let turn = task.join().unwrap();
    assert!(turn.is_lost());
    std::mem::forget(turn); // Dropping it would wait for the cluster timeout.
}
