use std::time::Duration;

use taketurns_client::{ErrorKind, Options, Request, Ticket, Turn, is_remote};
use taketurns_testing::eventually;

use crate::at_both_kinds;

fn wait(mut ticket: Ticket) -> taketurns_client::Result<Turn> {
    let mut outcome = None;
    eventually("the ticket is decided", || {
        outcome = ticket
            .wait_interruptible(Duration::from_secs(1))
            .transpose();
        outcome.is_some()
    });
    outcome.unwrap()
}

#[test]
fn a_ticket_waits_for_the_holder() {
    at_both_kinds(|name| {
        let gate = Options::default().open(name).unwrap();
        let first = gate.start_try(Request::exclusive()).and_then(wait).unwrap();
        assert_eq!(first.fence().is_some(), is_remote(name));
        assert_eq!(first.lease().is_some(), is_remote(name));
        let busy = gate.start_try(Request::shared()).and_then(wait);
        assert_eq!(busy.unwrap_err().kind(), ErrorKind::Busy);

        let mut ticket = gate.start(Request::exclusive()).unwrap();
        eventually("it has a place", || ticket.is_answered());
        assert!(ticket.wait_interruptible(Duration::ZERO).unwrap().is_none());
        assert_eq!(taketurns_client::status(name).unwrap().waiters.len(), 1);
        first.abandon().unwrap();
        let mut second = wait(ticket).unwrap();
        assert!(second.recovered() && !second.is_lost());
        second.mark_repaired().unwrap();
        second.release().unwrap();
        assert!(!gate.status().unwrap().recovered);
        drop(gate);
        // A child that another test forks is a user for a moment.
        eventually("it is removed", || taketurns_client::remove(name).is_ok());
    });
}

#[test]
fn a_choice_of_the_other_kind_of_gate_is_refused() {
    at_both_kinds(|name| {
        let options = Options {
            transient: is_remote(name),
            ttl: Some(Duration::from_secs(5)),
            ..Options::default()
        };
        assert_eq!(
            options.open(name).unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
        let status = taketurns_client::status(name);
        assert_eq!(status.unwrap_err().kind(), ErrorKind::NotFound);
    });
}
